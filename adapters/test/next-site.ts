// A small stand-in for a Next.js server: real requests, the adapter, and plain maps for Next.js's stores.
import { once } from "node:events";
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { createServer, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import type { TestContext } from "node:test";
import { Api } from "../src/api.cjs";
import { Build } from "../src/next/build.cjs";
import { now } from "../src/next/clock.cjs";
import { Entries, type Entry, type Parts, type Store, type Value } from "../src/next/entries.cjs";
import { Functions, type Result } from "../src/next/functions.cjs";
import { Ledger } from "../src/next/ledger.cjs";
import { Purges } from "../src/next/purges.cjs";
import { newRelease } from "../src/next/release.cjs";
import { Requests } from "../src/next/requests.cjs";
import { Regen } from "./regen.js";

export const previewId = "the-preview-id";

/** Writes what "next build" would. */
export function build(t: TestContext, config: object = {}, assets: string[] = [], release = newRelease()): Build {
  const dir = mkdtempSync(join(tmpdir(), "regen-next-"));
  t.after(() => rmSync(dir, { recursive: true }));
  const files = {
    "routes-manifest.json": { headers: [{ headers: [{ key: "Regen-Release", value: release }] }] },
    "required-server-files.json": { config: { basePath: "", assetPrefix: "", ...config } },
    "prerender-manifest.json": {
      routes: { "/timed": { initialRevalidateSeconds: 60 } },
      dynamicRoutes: {},
      preview: { previewModeId: previewId },
    },
    ...Object.fromEntries(assets.map((name) => [`static/${name}`, ""])),
  };
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(dir, name)), { recursive: true });
    writeFileSync(join(dir, name), JSON.stringify(content));
  }
  return new Build(dir);
}

export function keyOf(pathname: string): string {
  return `/route-cache/APP_PAGE/0123/$${pathname}`;
}

export function page(...tags: string[]): Value {
  return { kind: "APP_PAGE", headers: { "x-next-cache-tags": tags.join() } };
}

export interface Caches {
  entries: Entries;
  functions: Functions;
  reply: ServerResponse;
}

export class Site {
  readonly stored = new Map<string, Entry>();
  readonly #work = new Map<string, (caches: Caches) => Promise<void>>();
  #url = "";
  #visits = 0;

  private constructor(readonly regen: Regen) {}

  static async start(t: TestContext, built = build(t)): Promise<Site> {
    const site = new Site(await Regen.start(t));
    const api = new Api(site.regen.env);
    const ledger = new Ledger(api);
    const parts: Parts = { build: built, purges: new Purges(api, ledger, built), requests: new Requests(ledger, () => {}) };
    const store: Store = {
      get: (key) => Promise.resolve(site.stored.get(key) ?? null),
      set: (key, value, { cacheControl }) =>
        Promise.resolve(void site.stored.set(key, { value, cacheControl, lastModified: now() })),
    };
    const results = new Map<string, Result>();
    const functions = new Functions(
      { get: (key) => Promise.resolve(results.get(key)), set: async (key, result) => void results.set(key, await result) },
      parts,
    );

    const server = createServer((request, reply) => {
      reply.setHeader("Cache-Control", "s-maxage=60, stale-while-revalidate=600");
      const work = site.#work.get(String(request.headers.visit));
      const end = (): unknown => reply.end();
      work?.({ entries: new Entries(store, parts, request.headers), functions, reply }).then(end, end);
    });
    await once(server.listen(0, "127.0.0.1"), "listening");
    t.after(() => server.close().closeAllConnections());
    site.#url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
    return site;
  }

  /** Makes a request, in which `work` plays Next.js. With `asOf` it is a shared request. */
  async visit<T>(
    path: string,
    { asOf, headers }: Options,
    work: (caches: Caches) => Promise<T>,
  ): Promise<{ result: T; headers: Headers }> {
    const id = String(this.#visits++);
    let result!: Promise<T>;
    this.#work.set(id, async (caches) => void (await (result = work(caches))));
    const reply = await fetch(this.#url + path, {
      headers: { ...headers, visit: id, ...(asOf !== undefined && { "regen-as-of": String(asOf) }) },
    });
    await reply.arrayBuffer();
    return { result: await result, headers: reply.headers };
  }

  /** Returns what Next.js is told of a page. */
  async lookUp(path: string, options: Options = {}, kind = "APP_PAGE"): Promise<Entry | null> {
    return (await this.visit(path, options, ({ entries }) => entries.get(keyOf(path), { kind }))).result;
  }

  /** Renders a page, with `during` between the lookup and the end. */
  async render(path: string, value: Value, options: Options = {}, during?: (caches: Caches) => unknown): Promise<Headers> {
    const { headers } = await this.visit(path, options, async (caches) => {
      await caches.entries.get(keyOf(path), { kind: value.kind });
      await during?.(caches);
      await caches.entries.set(keyOf(path), value, { cacheControl: { revalidate: 60 } });
    });
    return headers;
  }
}

interface Options {
  asOf?: number;
  headers?: Record<string, string>;
}
