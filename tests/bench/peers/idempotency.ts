// Reads lines of keys. For each line it calls an idempotent function with every
// key in turn, and prints the milliseconds taken and how many times it ran.
import { createInterface } from "node:readline";
import { IdempotencyConfig, makeIdempotent } from "@aws-lambda-powertools/idempotency";
import { DynamoDBPersistenceLayer } from "@aws-lambda-powertools/idempotency/dynamodb";

const config = new IdempotencyConfig({});
config.registerLambdaContext({ getRemainingTimeInMillis: () => 30_000 } as never);

let runs = 0;
const charge = makeIdempotent(
  async (key: string): Promise<string> => {
    runs++;
    return `receipt for ${key}`;
  },
  {
    config,
    persistenceStore: new DynamoDBPersistenceLayer({ tableName: process.env.REGEN_TABLE ?? "", keyAttr: "pk", sortKeyAttr: "sk" }),
  },
);

async function main(): Promise<void> {
  for await (const line of createInterface({ input: process.stdin })) {
    runs = 0;
    const began = performance.now();
    for (const key of line.split(" ")) {
      await charge(key);
    }
    console.log(performance.now() - began, runs);
  }
}

void main();
