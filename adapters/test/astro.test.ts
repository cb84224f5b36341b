import assert from "node:assert/strict";
import { test, type TestContext } from "node:test";
import createProvider, { regenCache } from "../src/astro.js";
import { Regen, until } from "./regen.js";

function setEnv(t: TestContext, env: Record<string, string>): void {
  const before = process.env;
  process.env = env;
  t.after(() => (process.env = before));
}

test("a page's options become headers", () => {
  const provider = createProvider(regenCache({ release: "v1" }).config);
  const headers = provider.setHeaders({ maxAge: 1.5, swr: Infinity, tags: ["a", "b,é"], lastModified: new Date(0), etag: '"x"' });
  assert.deepEqual(Object.fromEntries(headers), {
    "cdn-cache-control": "max-age=1, stale-while-revalidate=2147483648",
    "cache-tag": "a,b%2C%C3%A9",
    "last-modified": "Thu, 01 Jan 1970 00:00:00 GMT",
    etag: '"x"',
    "regen-release": "v1",
  });
});

test("a page with no maxAge is left to regen's rules", () => {
  assert.deepEqual(Object.fromEntries(createProvider().setHeaders({ swr: 60, tags: ["a"] })), { "cache-tag": "a" });
});

test("a bad lifetime or release is named", () => {
  assert.throws(() => createProvider().setHeaders({ maxAge: NaN }), /maxAge is NaN/);
  assert.throws(() => createProvider().setHeaders({ maxAge: 1, swr: -1 }), /swr is -1/);
  assert.throws(() => regenCache({ release: "a b" }), /release "a b" is not/);
});

test("each build is another release", () => {
  assert.notEqual(regenCache().config.release, regenCache().config.release);
});

test("a server announces its release, and a build does not", async (t) => {
  const regen = await Regen.start(t);
  setEnv(t, { ...regen.env });
  createProvider(regenCache({ release: "building" }).config);
  process.env = regen.env;
  createProvider({ release: "serving" });
  await until(() => regen.release.current !== "");
  assert.equal(regen.release.current, "serving");
});

test("a server with half of its variables says so, and still renders", async (t) => {
  const regen = await Regen.start(t);
  setEnv(t, { REGEN_API: regen.env.REGEN_API });
  assert.equal(createProvider({ release: "v1" }).setHeaders({ maxAge: 1 }).get("Regen-Release"), "v1");
  assert.match(regen.logs[0] ?? "", /v1 is not announced: REGEN_PURGE_TOKEN is not set/);
});

test("invalidate purges tags by the names that pages have", async (t) => {
  const regen = await Regen.start(t);
  setEnv(t, regen.env);
  const provider = createProvider();
  await provider.invalidate({ tags: "b,é" });
  await provider.invalidate({ path: "/news", tags: ["a"] });
  await provider.invalidate({ tags: [] });
  assert.deepEqual(regen.bodies("/v1/purge"), [
    { paths: [], tags: ["b%2C%C3%A9"], soft: false },
    { paths: ["/news"], tags: ["a"], soft: false },
  ]);
});

test("invalidate rejects unless regen has the purge", async (t) => {
  const regen = await Regen.start(t);
  t.mock.timers.enable({ apis: ["setTimeout"] });
  const provider = createProvider();
  setEnv(t, {});
  await assert.rejects(provider.invalidate({ tags: "a" }), /REGEN_API and REGEN_PURGE_TOKEN are not set/);
  Object.assign(process.env, regen.env);
  regen.failWith = 503;
  await assert.rejects(provider.invalidate({ tags: "a" }), /answered 503/);
});
