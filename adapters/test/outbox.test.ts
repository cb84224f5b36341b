import assert from "node:assert/strict";
import { test } from "node:test";
import { Api, type Purge } from "../src/api.cjs";
import { Outbox } from "../src/outbox.cjs";
import { Regen, until } from "./regen.js";

test("a large purge goes in parts, each naming the host", async (t) => {
  const regen = await Regen.start(t);
  const tags = Array.from({ length: 1500 }, (_, i) => `t${i}`);
  await new Outbox(new Api({ ...regen.env, REGEN_HOST: "a.example" })).purge({ paths: ["/a"], tags, soft: true });
  assert.deepEqual(regen.bodies("/v1/purge"), [
    { paths: ["/a"], tags: tags.slice(0, 999), soft: true, host: "a.example" },
    { paths: [], tags: tags.slice(999), soft: true, host: "a.example" },
  ]);
});

test("a failed purge rejects, is logged, and is sent again once however often it failed", async (t) => {
  const regen = await Regen.start(t);
  t.mock.timers.enable({ apis: ["setTimeout"] });
  const outbox = new Outbox(new Api(regen.env));
  regen.failWith = 503;
  await assert.rejects(outbox.purge({ tags: ["a"] }), /answered 503: it went wrong/);
  await assert.rejects(outbox.purge({ tags: ["a", "b"] }));
  assert.match(regen.logs[0] ?? "", /purge of "a" is not delivered/);

  t.mock.timers.tick(500);
  await until(() => regen.logs.length === 3);
  regen.failWith = 0;
  await until(() => (t.mock.timers.tick(1000), regen.logs.length === 4));
  assert.match(regen.logs[3] ?? "", /"a", "b" is now delivered/);
  assert.deepEqual(regen.bodies<Purge>("/v1/purge").at(-1)?.tags, ["a", "b"]);
});

test("a malformed purge is not held, but one with the wrong token is", async (t) => {
  const regen = await Regen.start(t);
  t.mock.timers.enable({ apis: ["setTimeout"] });
  regen.failWith = 400;
  const outbox = new Outbox(new Api(regen.env));
  await assert.rejects(outbox.purge({ paths: ["/a"] }));
  regen.failWith = 0;

  const stranger = new Outbox(new Api({ ...regen.env, REGEN_PURGE_TOKEN: "guess" }));
  await assert.rejects(stranger.purge({ paths: ["/b"] }), /check REGEN_PURGE_TOKEN/);
  await until(() => (t.mock.timers.tick(1000), regen.logs.filter((line) => line.includes('"/b"')).length >= 3));
  assert.equal(regen.logs.filter((line) => line.includes('"/a"')).length, 1);
  assert.doesNotMatch(regen.logs.join(), /guess/);
});
