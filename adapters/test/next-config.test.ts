import assert from "node:assert/strict";
import { test } from "node:test";
import { withRegen } from "../src/next/index.cjs";
import { build } from "./next-site.js";

interface Config {
  basePath?: string;
  output?: string;
  cacheHandler?: string;
  cacheHandlers?: Record<string, string | undefined>;
  headers?: () => Promise<{ source: string; headers: { key: string; value: string }[] }[]>;
}

const building = "phase-production-build";

test("a config may be an object, a function or an async function, and keeps its headers", async () => {
  const own: Config = {
    basePath: "/shop",
    cacheHandlers: { default: undefined },
    headers: () => Promise.resolve([{ source: "/a", headers: [] }]),
  };
  const releases = new Set<string | undefined>();
  for (const config of [own, () => own, () => Promise.resolve(own)]) {
    const result = await withRegen<Config>(config)(building, {});
    const [first, added] = (await result.headers?.()) ?? [];
    assert.deepEqual([result.basePath, first?.source], ["/shop", "/a"]);
    assert.match(result.cacheHandler ?? "", /cache-handler\.cjs$/);
    releases.add(added?.headers.find(({ key }) => key === "Regen-Release")?.value);
  }
  assert.equal(releases.size, 3);
});

test("it does nothing in next dev", async () => {
  const own = { cacheHandler: "mine.js" };
  assert.equal(await withRegen(own)("phase-development-server", {}), own);
});

test("it refuses what it can't work with", async () => {
  await assert.rejects(
    withRegen({ cacheHandler: "redis.js" })(building, {}),
    /sets cacheHandler to redis.js.*remove cacheHandler/,
  );
  await assert.rejects(withRegen({ cacheHandlers: { remote: "redis.js" } })(building, {}), /remove cacheHandlers.remote/);
  await assert.rejects(withRegen({ output: "export" })(building, {}), /output: "export"/);
});

test("a build without the adapter is named as the cause", (t) => {
  assert.throws(() => build(t, {}, [], ""), /built without withRegen/);
});

test("assets are listed as pages spell them", (t) => {
  const files = ["chunks/[id]/a.js", "chunks/a.js.map"];
  assert.deepEqual(build(t, { basePath: "/shop", deploymentId: "7" }, files).assets(), [
    "/shop/_next/static/chunks/%5Bid%5D/a.js?dpl=7",
  ]);
  assert.deepEqual(build(t, { assetPrefix: "https://cdn.example" }, files).assets(), []);
  assert.deepEqual(build(t).assets(), []);
});
