import assert from "node:assert/strict";
import { test } from "node:test";
import type { Purge } from "../src/api.cjs";
import { now } from "../src/next/clock.cjs";
import type { Value } from "../src/next/entries.cjs";
import type { Result } from "../src/next/functions.cjs";
import { build, type Caches, keyOf, page, previewId, Site } from "./next-site.js";
import { until } from "./regen.js";

/** Reads some data as fetch does, and reports whether it came from the cache. */
async function fetchData({ entries }: Caches): Promise<boolean> {
  const entry = await entries.get("data", { kind: "FETCH", tags: ["news"] });
  if (!entry) await entries.set("data", { kind: "FETCH" }, { fetchCache: true });
  return entry !== null;
}

function result(...tags: string[]): Result {
  return { value: new ReadableStream(), tags, revalidate: 900 };
}

/** Returns a promise, and what resolves it. */
function signal(): [Promise<void>, () => void] {
  let resolve!: () => void;
  return [new Promise((r) => (resolve = r)), resolve];
}

test("a page is dated from before its render", async (t) => {
  const site = await Site.start(t);
  await site.render("/a", page("news"), {}, async (caches) => {
    site.regen.purge({ tags: ["news"] });
    await caches.entries.revalidateTag(["unrelated"]);
    await fetchData(caches); // by now the ledger has been read again
  });
  assert.equal(await site.lookUp("/a"), null);
  await site.render("/a", page("news"));
  assert.ok(await site.lookUp("/a"));
});

test("a visitor's own request may lag, but a shared one catches up", async (t) => {
  const site = await Site.start(t);
  site.regen.lag = 3600;
  await site.render("/a", page("news"));
  assert.ok(await site.lookUp("/a", { asOf: site.regen.purge({ tags: ["unrelated"] }) }));
  const calls = site.regen.calls.length;
  const asOf = site.regen.purge({ tags: ["news"] });
  assert.ok(await site.lookUp("/a"));
  assert.equal(site.regen.calls.length, calls);
  assert.equal(await site.lookUp("/a", { asOf }), null);
});

test("a purge of a path takes the data that the path reads, through any page", async (t) => {
  const site = await Site.start(t);
  await site.render("/a", page(), {}, fetchData);
  site.regen.purge({ paths: ["/alias"] });
  await site.render("/a", page(), {}, async (caches) => assert.ok(await fetchData(caches)));

  // The page is newer than the purge, but its data is not.
  const alias = await site.visit("/alias", {}, async (caches) => [
    await caches.entries.get(keyOf("/a"), { kind: "APP_PAGE" }),
    await fetchData(caches),
  ]);
  assert.deepEqual(alias.result, [null, false]);
});

test("a soft purge serves a visitor stale, and renders anew for regen", async (t) => {
  const site = await Site.start(t);
  await site.render("/a", page("news"), {}, fetchData);
  const asOf = site.regen.purge({ tags: ["news"], soft: true });
  const own = await site.lookUp("/a");
  assert.ok(own && now() - own.lastModified > Number(own.cacheControl?.revalidate) * 1000);
  assert.equal(await site.lookUp("/a", { asOf }), null);
  assert.equal((await site.lookUp("/a", { asOf }, "PAGES"))?.lastModified, -1);
  assert.equal((await site.visit("/b", {}, fetchData)).result, true);
  assert.equal((await site.visit("/b", { asOf }, fetchData)).result, false);
});

test("regen gets only what is left of a lifetime", async (t) => {
  const site = await Site.start(t);
  site.stored.set(keyOf("/timed"), { value: page(), lastModified: now() - 45_000 });
  const { headers } = await site.visit("/timed", { asOf: 0 }, ({ entries }) =>
    entries.get(keyOf("/timed"), { kind: "APP_PAGE" }),
  );
  const left = Number(/^s-maxage=(\d+), stale-while-revalidate=600$/.exec(headers.get("cdn-cache-control") ?? "")?.[1]);
  assert.equal(headers.get("cache-control"), `s-maxage=${left}`);
  assert.ok(left >= 1 && left <= 15, `s-maxage is ${left}`);

  site.stored.set(keyOf("/timed"), { value: page(), lastModified: now() - 61_000 });
  assert.equal(await site.lookUp("/timed", { asOf: 0 }), null);
  assert.ok(await site.lookUp("/timed"));
  assert.deepEqual(site.regen.bodies("/v1/purge"), []);
});

test("an entry from the build or an earlier process is trusted only if it was never purged", async (t) => {
  const site = await Site.start(t);
  const stamp = { began: performance.timeOrigin - 1000, number: 99, oldest: 99 };
  site.stored.set(keyOf("/built"), { value: page("news"), lastModified: now() });
  site.stored.set(keyOf("/earlier"), { value: page("news"), lastModified: now(), cacheControl: { revalidate: false, stamp } });
  for (const path of ["/built", "/earlier"]) assert.ok(await site.lookUp(path));
  site.regen.purge({ tags: ["news"] });
  for (const path of ["/built", "/earlier"]) assert.equal(await site.lookUp(path), null);
});

test("nothing is trusted from before the floor, a reset, or the ledger's memory", async (t) => {
  const site = await Site.start(t, build(t, {}, [], "2020-01-01T00.00.00Z_00"));
  site.stored.set(keyOf("/built"), { value: page(), lastModified: now() });
  assert.equal(await site.lookUp("/built"), null);

  await site.render("/a", page());
  site.regen.floor = site.regen.purge({});
  assert.equal(await site.lookUp("/a"), null);
  site.regen.floor = 0;
  assert.ok(await site.lookUp("/a"));
  site.regen.restart();
  assert.equal(await site.lookUp("/a"), null);
});

test("a failed render is not dated as new, and regen keeps its result for a second", async (t) => {
  const site = await Site.start(t);
  await site.render("/a", page("news"));
  const stored = site.stored.get(keyOf("/a"));
  const asOf = site.regen.purge({ tags: ["news"], soft: true });
  await site.visit("/a", {}, async ({ entries }) => {
    const old = await entries.get(keyOf("/a"), { kind: "APP_PAGE" });
    await entries.set(keyOf("/a"), old?.value ?? null, { cacheControl: { revalidate: 3 } });
  });
  assert.equal(site.stored.get(keyOf("/a")), stored);
  const again = await site.visit("/a", { asOf }, ({ entries }) => entries.get(keyOf("/a"), { kind: "APP_PAGE" }));
  assert.ok(again.result);
  assert.match(again.headers.get("cache-control") ?? "", /^s-maxage=1$/);

  site.regen.purge({ tags: ["news"] });
  assert.equal(await site.lookUp("/a"), null);
  await site.render("/a", page());
});

for (const [purged, control] of [
  ["news", /no-store/],
  ["unrelated", /s-maxage=60/],
] as const) {
  test(`a request that joins a render after a purge of "${purged}" says ${control.source}`, async (t) => {
    const site = await Site.start(t);
    const [[begun, begin], [joined, join]] = [signal(), signal()];
    const value = page("news");
    const leader = site.render("/a", value, { asOf: 0 }, () => (begin(), joined));
    await begun;
    const { headers } = await site.visit("/a", { asOf: site.regen.purge({ tags: [purged] }) }, async () => {
      join();
      await leader;
      return value.kind;
    });
    assert.match(headers.get("cache-control") ?? "", control);
    assert.equal(headers.get("cache-tag"), "_N_T_/a,news");
    assert.match((await leader).get("cache-control") ?? "", /s-maxage=60/);
  });
}

test('a page that joins an overtaken "use cache" is as old as that', async (t) => {
  const site = await Site.start(t);
  const [[begun, begin], [joined, join]] = [signal(), signal()];
  const rendered = result("news");
  const leader = site.visit("/b", {}, async ({ functions }) => {
    await functions.get("f", []);
    begin();
    await joined;
    await functions.set("f", Promise.resolve(rendered));
  });
  await begun;
  const headers = await site.render("/a", page("news"), { asOf: site.regen.purge({ tags: ["news"] }) }, async () => {
    join();
    await leader;
    return [...rendered.tags];
  });
  assert.match(headers.get("cache-control") ?? "", /no-store/);
  assert.equal(await site.lookUp("/a"), null);
});

test('"use cache" follows its own tags, and those of the route that reads it', async (t) => {
  const site = await Site.start(t);
  const read = async (softTag: string, asOf?: number): Promise<number | undefined> =>
    (await site.visit("/a", { asOf }, ({ functions }) => functions.get("f", [softTag]))).result?.revalidate;
  await site.visit("/a", {}, ({ functions }) => functions.set("f", Promise.resolve(result("news"))));
  site.regen.purge({ tags: ["_N_T_/b"] });
  assert.deepEqual([await read("_N_T_/a"), await read("_N_T_/b")], [900, undefined]);
  const asOf = site.regen.purge({ tags: ["news"], soft: true });
  assert.deepEqual([await read("_N_T_/a"), await read("_N_T_/a", asOf)], [-1, undefined]);
});

test("a reply from Next.js's cache that can't be traced, or has too many tags, is not to be stored", async (t) => {
  const site = await Site.start(t);
  const untraced = await site.visit("/a", { asOf: 0 }, ({ reply }) => Promise.resolve(reply.setHeader("x-nextjs-cache", "HIT")));
  const tagged = (length: number): Value => page(...Array.from({ length }, (_, i) => `product-${i}`));
  const listing = await site.render("/b", tagged(200), { asOf: 0 });
  assert.match(listing.get("cache-tag") ?? "", /product-199/);
  const many = await site.render("/a", tagged(700), { asOf: 0 });
  for (const headers of [untraced.headers, many]) {
    assert.deepEqual([headers.get("cache-control"), headers.get("cache-tag")], ["private, no-store", null]);
  }
  assert.match(site.regen.logs.join(), /\/a has over 8000 bytes of tags/);
});

test("revalidations become purges", async (t) => {
  const site = await Site.start(t, build(t, { basePath: "/shop", i18n: { defaultLocale: "en" } }));
  await site.visit("/", {}, async ({ entries }) => {
    await entries.revalidateTag(["a"], { expire: 60 });
    await entries.revalidateTag(["a,bc"], { expire: 0 });
    await entries.revalidateTag(["_N_T_/en/a b*", "_N_T_/[id]/page", "_N_T_/layout", "_N_T_/x/../y"]);
  });
  assert.deepEqual(site.regen.bodies("/v1/purge"), [
    { soft: true, paths: [], tags: ["a"] },
    { soft: false, paths: [], tags: ["a%2Cbc", "bc"] },
    {
      soft: false,
      paths: ["/shop/en/a%20b%2A", "/shop/a%20b%2A"],
      tags: ["_N_T_/en/a b*", "_N_T_/[id]/page", "_N_T_/layout", "_N_T_/x/../y"],
    },
  ]);
});

test("res.revalidate purges, but neither regen's render_headers nor a guess at them does", async (t) => {
  const site = await Site.start(t);
  const headers = { "x-prerender-revalidate": previewId };
  await site.render("/a", page(), { headers, asOf: 0 });
  await site.render("/a", page(), { headers: { "x-prerender-revalidate": "guess" } });
  assert.deepEqual(site.regen.bodies("/v1/purge"), []);
  await site.render("/a", page(), { headers });
  assert.deepEqual(
    site.regen.bodies<Purge>("/v1/purge").map((purge) => [purge.paths, purge.soft]),
    [
      [["/a"], true],
      [["/a"], false],
    ],
  );
});

test("while regen fails, visitors keep the cache, and regen gets only new renders", async (t) => {
  const site = await Site.start(t);
  site.stored.set(keyOf("/built"), { value: page(), lastModified: now() });
  await site.render("/a", page("news"));
  const asOf = site.regen.purge({ paths: ["/a"] });
  site.regen.failWith = 503;
  assert.ok(await site.lookUp("/a"));

  site.regen.gate = new Promise(() => {}); // whoever waits for regen now waits for a timeout
  assert.equal(await site.lookUp("/built"), null);
  assert.equal(await site.lookUp("/a", { asOf }), null);
  assert.match((await site.render("/a", page("news"), { asOf })).get("cache-control") ?? "", /s-maxage=60/);
  assert.equal(site.regen.logs.length, 1);
});

test("an undelivered revalidation holds here, and is delivered later", async (t) => {
  const site = await Site.start(t);
  await site.render("/a", page("news"));
  site.regen.failWith = 503;
  await site.visit("/", {}, ({ entries }) => entries.revalidateTag("news"));
  assert.equal(await site.lookUp("/a"), null);
  site.regen.failWith = 0;
  await until(() => site.regen.logs.some((line) => line.includes('"news" is now delivered')));
});

test("an empty shell outlives any purge, less the data that it saved", async (t) => {
  const site = await Site.start(t);
  site.stored.set(keyOf("/[id]"), { value: { ...page("news"), html: "", postponed: "5:stateDATA" }, lastModified: 1 });
  const asOf = site.regen.purge({ tags: ["news"] });
  const { result } = await site.visit("/a", { asOf }, ({ entries }) =>
    entries.get(keyOf("/[id]"), { kind: "APP_PAGE", isFallback: true }),
  );
  assert.equal(result?.value?.postponed, "5:statenull");
});

test("a visitor's own reply gives their browser no stale window", async (t) => {
  const site = await Site.start(t);
  assert.equal((await site.render("/a", page())).get("cache-control"), "s-maxage=60");
});
