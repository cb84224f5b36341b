// A cache provider for Astro 7. It has no `onRequest`, as Astro would then take
// it for the cache itself, and strip the headers that regen reads.
import { randomUUID } from "node:crypto";
import { Announcer } from "./announcer.cjs";
import { Api } from "./api.cjs";
import { log, reason } from "./log.cjs";
import { Outbox } from "./outbox.cjs";
import { tagName } from "./tags.cjs";

export interface Options {
  /**
   * Names this build; by default it is random. Servers that each build the site
   * for themselves need the same one, such as the commit's hash.
   */
  release?: string;
}

/** What `Astro.cache.set` and `routeRules` have said of a page. */
interface CacheOptions {
  maxAge?: number;
  swr?: number;
  tags?: string[];
  lastModified?: Date;
  etag?: string;
}

interface Provider {
  name: string;
  setHeaders(options: CacheOptions): Headers;
  invalidate(options: { path?: string; tags?: string | string[] }): Promise<void>;
}

const name = "regen";

/**
 * Set in a process that has read Astro's config: a build, "astro dev" or "astro preview".
 * Those create the provider too, and must not announce a release that no visitor can reach.
 * It is a variable because the bundler may give the provider a copy of this module.
 */
const tooling = "REGEN_IN_ASTRO_TOOLING";

/** Returns the value of `cache.provider` in Astro's config. Astro builds its `config` into the server. */
export function regenCache({ release = randomUUID() }: Options = {}): { name: string; entrypoint: string; config: Options } {
  if (!/^[!-~]{1,128}$/.test(release)) {
    throw new Error(`regen: the release ${JSON.stringify(release)} is not 1 to 128 printable ASCII characters with no space`);
  }
  process.env[tooling] = "1";
  return { name, entrypoint: "regen-adapters/astro", config: { release } };
}

/**
 * Astro calls this once, for the first request that it renders, so a health check announces a build.
 * Without REGEN_API, regen learns of one when it next asks for a page that has a `maxAge`.
 */
export default function createProvider({ release }: Options = {}): Provider {
  if (release && process.env.REGEN_API && !process.env[tooling]) announce(release);
  let outbox: Outbox | undefined; // a site that never invalidates needs no token
  return {
    name,

    setHeaders({ maxAge, swr, tags = [], lastModified, etag }) {
      const headers = new Headers();
      if (maxAge !== undefined) {
        // Not Cache-Control: browsers would obey it, and no purge reaches them.
        const window = swr === undefined ? "" : `, stale-while-revalidate=${seconds("swr", swr)}`;
        headers.set("CDN-Cache-Control", `max-age=${seconds("maxAge", maxAge)}${window}`);
      }
      if (tags.length > 0) headers.set("Cache-Tag", tags.map(tagName).join(","));
      if (lastModified) headers.set("Last-Modified", lastModified.toUTCString());
      if (etag) headers.set("ETag", etag);
      if (release) headers.set("Regen-Release", release);
      return headers;
    },

    async invalidate({ path, tags = [] }) {
      outbox ??= new Outbox(new Api());
      await outbox.purge({ paths: path === undefined ? [] : [path], tags: [tags].flat().map(tagName) });
    },
  };
}

/** The header alone tells regen nothing while all of the pages that have it are hits. */
function announce(release: string): void {
  try {
    new Announcer(new Api(), release);
  } catch (error) {
    log(`release ${release} is not announced: ${reason(error)}`);
  }
}

/** A directive takes a whole number, and caches need count no higher than 2^31 (RFC 9111 §1.2.2). */
function seconds(option: string, value: number): number {
  if (!(value >= 0)) throw new RangeError(`regen: ${option} is ${value}, and must be 0 or more seconds`);
  return Math.min(Math.floor(value), 2 ** 31);
}
