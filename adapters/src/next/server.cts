import type { IncomingHttpHeaders } from "node:http";
import { dirname, resolve } from "node:path";
import { Announcer } from "../announcer.cjs";
import { Api } from "../api.cjs";
import { log, reason } from "../log.cjs";
import { Build } from "./build.cjs";
import { Entries, type Parts, type Store } from "./entries.cjs";
import { Functions, type ResultStore } from "./functions.cjs";
import { Ledger } from "./ledger.cjs";
import { Purges } from "./purges.cjs";
import { releaseHeaders } from "./release.cjs";
import { Requests } from "./requests.cjs";

interface HandlerContext {
  serverDistDir?: string;
  maxMemoryCacheSize?: number;
  _requestHeaders: IncomingHttpHeaders;
}

// The stores are Next.js's own, from the site's copy of it.
/* eslint-disable @typescript-eslint/no-require-imports */
const { default: FileSystemCache } = require("next/dist/server/lib/incremental-cache/file-system-cache.js") as {
  default: new (context: HandlerContext) => Store;
};
const { createDefaultCacheHandler } = require("next/dist/server/lib/cache-handlers/default.js") as {
  createDefaultCacheHandler: (bytes: number) => ResultStore & { getExpiration(tags: string[]): Promise<number> };
};
const { tagsManifest } = require("next/dist/server/lib/incremental-cache/tags-manifest.external.js") as {
  tagsManifest: Map<string, unknown>;
};
/* eslint-enable @typescript-eslint/no-require-imports */

/** It is global because a bundler may copy this module. Null parts leave Next.js's caches as they are. */
interface State {
  parts?: Parts | null;
  memory?: number;
  results?: ResultStore;
}

const globals = globalThis as Record<symbol, unknown>;
const state = (globals[Symbol.for("regen-adapters/next")] ??= {}) as State;
if (process.env.NEXT_PHASE === "phase-production-build") state.parts = null;

/** Next.js's `cacheHandler`, of which it makes one for each request. */
export function CacheHandler(context: HandlerContext): Store {
  const store = new FileSystemCache(context);
  state.memory ??= context.maxMemoryCacheSize;
  if (context.serverDistDir) start(dirname(context.serverDistDir));
  return state.parts ? new Entries(store, state.parts, context._requestHeaders) : store;
}

function results(): ResultStore {
  const store = (): ResultStore =>
    createDefaultCacheHandler(state.memory ?? state.parts?.build.config.cacheMaxMemorySize ?? 50 << 20);
  return (state.results ??= state.parts ? new Functions(store(), state.parts) : store());
}

/** Next.js's `cacheHandlers.default`. A revalidation also reaches the `cacheHandler`, which sends it. */
export const useCacheHandler = {
  get: (key: string, softTags: string[]) => results().get(key, softTags),
  set: (...args: Parameters<ResultStore["set"]>) => results().set(...args),
  getExpiration: (tags: string[]) => (state.parts ? Promise.resolve(Infinity) : createDefaultCacheHandler(1).getExpiration(tags)),
  refreshTags: () => Promise.resolve(),
  updateTags: () => Promise.resolve(),
};

function start(distDir: string): void {
  if (state.parts !== undefined) return;
  try {
    state.parts = connect(new Api(), new Build(distDir));
  } catch (error) {
    state.parts = null;
    log(`the adapter is off, so revalidations don't reach regen, nor its purges Next.js: ${reason(error)}`);
  }
}

function connect(api: Api, build: Build): Parts {
  const ledger = new Ledger(api);
  const announcer = new Announcer(api, build.release, build.assets());
  const headers = Object.entries(releaseHeaders(build.release));
  const requests = new Requests(ledger, (visit, reply) => {
    if (!visit.shared) return;
    announcer.reached();
    for (const [name, value] of headers) reply.setHeader(name, value); // headers() leaves out redirects
    // A request that joins another's render makes no lookup, but needs its marks all the same.
    if (!reply.req.url?.includes("/_next/static/")) void ledger.follow(visit.names(), visit.arrived);
  });
  // Next.js notes its own revalidations here too, and its stores would then hide entries that the adapter must judge.
  tagsManifest.set = () => tagsManifest;
  return { build, requests, purges: new Purges(api, ledger, build) };
}

/**
 * Starts as soon as Next.js has said where its build is. To wait for a request
 * would not do: while regen has every page, none comes.
 */
function startUnasked(): void {
  const servers = globals[Symbol.for("@next/router-server-methods")] as
    Record<string, { nextConfig?: { distDir: string } }> | undefined;
  const [dir, server] = Object.entries(servers ?? {})[0] ?? [];
  if (server?.nextConfig) start(resolve(dir ?? "", server.nextConfig.distDir));
  if (state.parts === undefined) setTimeout(startUnasked, 50).unref();
}
startUnasked();
