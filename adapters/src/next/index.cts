// The Next.js adapter. Next.js keeps its own caches, and regen's ledger is the one
// record of what is purged: each entry is stamped with the last purge that its
// render had seen, and is checked against the ledger whenever it is read.
//
//   ledger      follows regen's purges
//   purges      judges an entry by them, and sends this server's own
//   visit       is one request, and tells regen how far to trust the reply
//   requests    finds the visit that a piece of work belongs to
//   entries     is the cache of pages and of fetch data
//   functions   is the cache of "use cache"
//   build       reads what "next build" wrote
//   server      puts these together, once in a process
//
// Each instance keeps its own cache, within cacheMaxMemorySize and on disk. Some corners:
//
// - After a restart, each entry on disk is checked before it is used. The build's own are rendered
//   anew if their path or tags were purged in the last 37 days, as is any entry that is 30 days old.
// - A failed render is a 500 if regen has no copy to serve. For the next 10 s Next.js gives out
//   the old page, unless it was hard-purged.
// - A render that a purge overtakes still goes to the requests that joined it, but is not kept.
// - Revalidating a tag that has a comma also purges the tag that is its longest part.
// - While regen's API can't be reached, regen gets only new renders.
import { join } from "node:path";
import { newRelease, releaseHeaders } from "./release.cjs";

/** The settings of Next.js that the adapter reads. */
interface Settings {
  output?: string;
  cacheHandler?: string;
  cacheHandlers?: Record<string, string | undefined>;
  images?: object;
  headers?: () => object[] | Promise<object[]>;
}

type ConfigFunction<Config, Context> = (phase: string, context: Context) => Config | Promise<Config>;

const cacheHandler = join(__dirname, "cache-handler.cjs");
const useCacheHandler = join(__dirname, "use-cache-handler.cjs");

/**
 * Connects Next.js's caches to regen, and makes each build a release. The server needs
 * REGEN_API and REGEN_PURGE_TOKEN, and the build nothing. In "next dev" it does nothing.
 *
 *     export default withRegen(config);
 */
export function withRegen<Config extends object, Context = unknown>(
  config: ConfigFunction<Config, Context> | Config | Promise<Config> = {} as Config,
): (phase: string, context: Context) => Promise<Config> {
  return async (phase, context) => {
    const own = await (typeof config === "function" ? config(phase, context) : config);
    return phase === "phase-development-server" ? own : { ...own, ...additions(own) };
  };
}

function refuseHandler(name: string, path: string | undefined): void {
  if (path)
    throw new Error(`regen: the config sets ${name} to ${path}, but withRegen brings its own cache handlers: remove ${name}`);
}

function additions(own: Settings): Settings {
  refuseHandler("cacheHandler", own.cacheHandler);
  for (const [kind, path] of Object.entries(own.cacheHandlers ?? {})) refuseHandler(`cacheHandlers.${kind}`, path);
  if (own.output === "export") {
    throw new Error('regen: with output: "export" there is no server for withRegen to run in: remove one of the two');
  }
  return {
    cacheHandler,
    cacheHandlers: { default: useCacheHandler, remote: useCacheHandler },
    ...(own.images && { images: { ...own.images, customCacheHandler: false } }),
    // Only the build's answer is kept, so every server of a build has the same id.
    headers: async () => [
      ...((await own.headers?.()) ?? []),
      {
        source: "/:path*",
        basePath: false,
        locale: false,
        headers: Object.entries(releaseHeaders(newRelease())).map(([key, value]) => ({ key, value })),
      },
    ],
  };
}
