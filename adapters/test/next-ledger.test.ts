import assert from "node:assert/strict";
import { test } from "node:test";
import { Api, type LedgerQuery } from "../src/api.cjs";
import { now } from "../src/next/clock.cjs";
import { Ledger } from "../src/next/ledger.cjs";
import { Regen, until } from "./regen.js";

test("lookups share calls, one at a time", async (t) => {
  const regen = await Regen.start(t);
  const ledger = new Ledger(new Api(regen.env));
  const arrived = now();
  await Promise.all(["#a", "#b", "/c", "#b"].map((name) => ledger.follow([name], arrived)));
  assert.deepEqual(
    regen.bodies<LedgerQuery>("/v1/ledger").map(({ paths, tags }) => [...paths, ...tags]),
    [["a"], ["/c", "b"]],
  );
});

test("only the marks that changed are asked for again", async (t) => {
  const regen = await Regen.start(t);
  const ledger = new Ledger(new Api(regen.env));
  await ledger.follow(["#a", "#b"], now());
  regen.purge({ tags: ["a"] });
  await ledger.follow(["#a", "#b"], now());
  assert.deepEqual(
    regen.bodies<LedgerQuery>("/v1/ledger").map(({ tags }) => tags),
    [["a", "b"], [], ["a"]],
  );
  assert.deepEqual(ledger.latest(["#a", "#b"]), { soft: 0, hard: 1, complete: true });
});

test("a call that was under way does not answer for a later purge", async (t) => {
  const regen = await Regen.start(t);
  regen.lag = 3600;
  const ledger = new Ledger(new Api(regen.env));
  let open!: () => void;
  regen.gate = new Promise((resolve) => (open = resolve));
  void ledger.follow(["#a"], now());
  await until(() => regen.calls.length === 1);
  ledger.expect(regen.purge({ tags: ["a"] }));
  const followed = ledger.follow(["#a"], now());
  open();
  await followed;
  assert.equal(ledger.latest(["#a"]).hard, 1);
});

test("a number that the ledger has not reached costs one call, and is logged", async (t) => {
  const regen = await Regen.start(t);
  regen.lag = 3600;
  const ledger = new Ledger(new Api(regen.env));
  ledger.expect(1e9);
  for (let i = 0; i < 3; i++) await ledger.follow([], now());
  assert.equal(regen.calls.length, 1);
  assert.match(regen.logs.join(), /REGEN_API may not be/);
});

test("many names go in parts, and the oldest marks are forgotten", async (t) => {
  const regen = await Regen.start(t);
  const ledger = new Ledger(new Api(regen.env));
  const names = Array.from({ length: 21_000 }, (_, i) => `#${i}`);
  for (let i = 0; i < names.length; i += 3000) await ledger.follow(names.slice(i, i + 3000), now());
  assert.ok(regen.bodies<LedgerQuery>("/v1/ledger").every(({ tags }) => tags.length <= 1000));
  assert.deepEqual([ledger.latest(["#0"]).complete, ledger.latest(names.slice(-3000)).complete], [false, true]);
});

test("after an outage, purges are followed again", async (t) => {
  const regen = await Regen.start(t);
  const ledger = new Ledger(new Api(regen.env));
  regen.failWith = 503;
  await ledger.follow(["#a"], now());
  assert.ok(ledger.down);

  regen.failWith = 0;
  regen.purge({ tags: ["a"] });
  await until(async () => (await ledger.follow(["#a"], now()), !ledger.down));
  await ledger.follow(["#a"], now());
  assert.equal(ledger.latest(["#a"]).hard, 1);
  assert.equal(regen.logs.at(-1), "regen: purges are followed again");
});
