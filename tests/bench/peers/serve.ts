// The least that a Node.js function does to serve a stored page: one GetItem
// and one GetObject. It speaks the runtime API itself, and so loads less than
// Lambda's own Node.js runtime does.
import { once } from "node:events";
import { type IncomingMessage, request } from "node:http";
import { text } from "node:stream/consumers";
import { DynamoDBClient, GetItemCommand } from "@aws-sdk/client-dynamodb";
import { GetObjectCommand, S3Client } from "@aws-sdk/client-s3";

const table = new DynamoDBClient();
const bucket = new S3Client({ forcePathStyle: true });

async function handle(event: { rawPath: string }): Promise<object> {
  const { Item } = await table.send(
    new GetItemCommand({ TableName: process.env.REGEN_TABLE, Key: { pk: { S: event.rawPath }, sk: { S: "PEER" } } }),
  );
  const { Body } = await bucket.send(new GetObjectCommand({ Bucket: process.env.REGEN_BUCKET, Key: Item?.s3_key.S }));
  return { statusCode: 200, headers: { "Content-Type": "text/html" }, body: await Body?.transformToString() };
}

async function runtime(method: string, path: string, body?: string): Promise<[IncomingMessage, string]> {
  const url = `http://${process.env.AWS_LAMBDA_RUNTIME_API}/2018-06-01/runtime/invocation/${path}`;
  const [response] = await once(request(url, { method }).end(body), "response");
  return [response, await text(response)];
}

async function main(): Promise<void> {
  for (;;) {
    const [{ headers }, event] = await runtime("GET", "next");
    await runtime("POST", `${headers["lambda-runtime-aws-request-id"]}/response`, JSON.stringify(await handle(JSON.parse(event))));
  }
}

void main();
