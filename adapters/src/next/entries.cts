import type { IncomingHttpHeaders } from "node:http";
import type { Build } from "./build.cjs";
import { now } from "./clock.cjs";
import { splitTags } from "./headers.cjs";
import { pathTag, type Purges } from "./purges.cjs";
import { Recent } from "./recent.cjs";
import type { Requests } from "./requests.cjs";
import type { Stamp, Version } from "./version.cjs";
import type { Life, Visit } from "./visit.cjs";

// What follows is as much of Next.js's cacheHandler as the adapter touches. A stamp rides in a
// field that Next.js's own store keeps, in memory and on disk: data's value, a page's cacheControl.

export interface Value {
  kind: string;
  headers?: Record<string, string | string[] | undefined>;
  html?: string;
  postponed?: string;
  stamp?: Stamp;
}

interface CacheControl {
  revalidate: number | false;
  expire?: number;
  stamp?: Stamp;
}

export interface Entry {
  /** Null is the Pages Router's notFound. */
  value: Value | null;
  lastModified: number;
  cacheControl?: CacheControl;
}

export interface Context {
  kind?: string;
  fetchCache?: boolean;
  isFallback?: boolean;
  isRoutePPREnabled?: boolean;
  tags?: string[];
  softTags?: string[];
  cacheControl?: CacheControl;
}

export interface Store {
  get(key: string, context: Context): Promise<Entry | null>;
  set(key: string, value: Value | null, context: Context): Promise<void>;
}

/** What the caches of one process share. */
export interface Parts {
  build: Build;
  purges: Purges;
  requests: Requests;
}

/** How long a page whose render has failed is served as it was, in milliseconds. */
const rest = 10_000;
const restingUntil = new Recent<number>(10_000);
/** The values handed to Next.js, which sets one again if it fails to render the next. */
const handedOut = new WeakSet<Value>();

/** Next.js's cache of pages, route handlers and fetch data, for one request. */
export class Entries {
  readonly #store: Store;
  readonly #parts: Parts;
  readonly #headers: IncomingHttpHeaders;
  #detached: Visit | undefined;

  constructor(store: Store, parts: Parts, headers: IncomingHttpHeaders) {
    this.#store = store;
    this.#parts = parts;
    this.#headers = headers;
  }

  get(key: string, context: Context): Promise<Entry | null> {
    // The Pages Router's fallback has no data, and can't be rendered again.
    if (context.kind === "PAGES" && context.isFallback) return this.#store.get(key, context);
    return context.kind === "FETCH" ? this.#getData(key, context) : this.#getPage(key, context);
  }

  set(key: string, value: Value | null, context: Context): Promise<void> {
    return context.fetchCache && value ? this.#setData(key, value, context) : this.#setPage(key, value, context);
  }

  /** revalidateTag, updateTag and revalidatePath all end here. */
  async revalidateTag(tags: string | string[], durations?: { expire?: number }): Promise<void> {
    await this.#parts.purges.revalidate([tags].flat(), durations !== undefined && durations.expire !== 0);
  }

  resetRequestCache(): void {}

  async #getData(key: string, context: Context): Promise<Entry | null> {
    const { purges, requests } = this.#parts;
    const visit = this.#visit();
    const entry = requests.lost ? null : await this.#store.get(key, context);
    const tags = [...(context.tags ?? []), ...(context.softTags ?? [])];
    const version = entry && (await purges.judge(purges.stampOf(entry.value?.stamp, entry.lastModified), tags, visit));
    const stamp = await visit.begin(key);

    if (version?.state === "fresh") {
      visit.reads(version);
      return entry;
    }
    visit.reads({ stamp, tags, state: "fresh", checked: stamp.number, by: visit });
    // Stale data goes into nothing that is cached: Next.js fetches it again first.
    return entry && version?.state === "stale" && !visit.shared ? { ...entry, lastModified: -Infinity } : null;
  }

  #setData(key: string, value: Value, context: Context): Promise<void> {
    return this.#store.set(key, { ...value, stamp: this.#visit().end(key) }, context);
  }

  async #getPage(key: string, context: Context): Promise<Entry | null> {
    const { build, purges } = this.#parts;
    const visit = this.#visit();
    const pathname = pathnameOf(key);
    // Until the new page is rendered, the old one may still be served, as Next.js promises.
    // If regen can't be told, this fails the request, and so res.revalidate throws.
    if (this.#revalidating()) await purges.send([tagOf(pathname)], true);

    const stored = await this.#store.get(key, context);
    if (context.isFallback && stored?.value?.html === "") return emptyShell(stored.value);
    if (!stored && context.kind !== "PAGES") return visit.begin(key).then(() => this.#renderNow(pathname, context));
    // To the Pages Router, no entry may mean the build's notFound, which a purge must undo too.
    const { value = null, lastModified = Infinity, cacheControl } = stored ?? {};
    const version = await purges.judge(purges.stampOf(cacheControl?.stamp, lastModified), this.#tagsOf(key, value), visit);
    await visit.begin(key);
    if (!stored && (version.state === "fresh" || this.#onDemand())) return null;

    const { state } = version;
    const lifetime = cacheControl?.revalidate ?? build.lifetime(pathname);
    const life = typeof lifetime === "number" ? { lifetime, age: (now() - lastModified) / 1000 } : undefined;
    const expired = life !== undefined && life.age > life.lifetime;
    const entry: Entry = {
      value: value && { ...value },
      lastModified,
      cacheControl: cacheControl && { revalidate: cacheControl.revalidate, expire: cacheControl.expire },
    };
    if (entry.value) handedOut.add(entry.value);

    if (this.#onDemand()) return entry; // Next.js renders it anyway
    if (state === "fresh" && !expired) return this.#serve(entry, version, life);
    if (stored && state !== "purged" && now() < (restingUntil.get(key) ?? 0)) {
      return this.#serve({ ...entry, lastModified: now(), cacheControl: { revalidate: 1 } }, version);
    }
    if (stored && !visit.shared && (state === "fresh" || state === "stale")) {
      // Next.js serves it, and renders the next in the background.
      return this.#serve(
        expired ? entry : { ...entry, lastModified: now() - 2000, cacheControl: { revalidate: 1 } },
        version,
        life,
      );
    }
    visit.onFailure = () => restingUntil.set(key, now() + rest);
    // With null, the Pages Router might serve a fallback or a notFound, and render nothing.
    return context.kind === "PAGES" ? { ...entry, lastModified: -1 } : this.#renderNow(pathname, context);
  }

  /**
   * Returns what makes the App Router render a page at once. That is null, unless it would serve the route's
   * fallback shell instead. The other way, a date of -1, also makes it fetch all the page's data again.
   */
  #renderNow(pathname: string, context: Context): Entry | null {
    return context.isRoutePPREnabled && !context.isFallback && this.#parts.build.hasParams(pathname)
      ? { value: null, lastModified: -1 }
      : null;
  }

  async #setPage(key: string, value: Value | null, context: Context): Promise<void> {
    if (value ? handedOut.has(value) : context.kind !== "PAGES") {
      restingUntil.set(key, now() + rest);
      return;
    }
    restingUntil.delete(key);
    const { purges } = this.#parts;
    const visit = this.#visit();
    const stamp = visit.withData(visit.end(key));
    const { cacheControl } = context;
    await this.#store.set(key, value && { ...value }, { ...context, cacheControl: cacheControl && { ...cacheControl, stamp } });
    if (this.#revalidating()) await purges.revalidate([tagOf(pathnameOf(key))], false);

    // Requests that joined this render are waiting, and may have come after a purge.
    const version = await purges.judge(stamp, this.#tagsOf(key, value), visit);
    this.#serve({ value, lastModified: now() }, { ...version, by: visit });
  }

  /** Has the replies that are made from an entry carry its tags. */
  #serve(entry: Entry, version: Version, life?: Life): Entry {
    const serve = (visit: Visit): void => visit.serves(version, life);
    serve(this.#visit());
    if (entry.value) this.#parts.requests.watch(entry.value, "kind", serve);
    return entry;
  }

  #tagsOf(key: string, value: Value | null): string[] {
    const { "x-next-cache-tags": tags, "cache-tag": own } = value?.headers ?? {};
    return [
      ...this.#parts.build.spellings(pathnameOf(key)).map(tagOf),
      ...(tags ? String(tags).split(",") : []),
      ...splitTags(own),
    ];
  }

  #onDemand(): boolean {
    return this.#headers["x-prerender-revalidate"] === this.#parts.build.previewId;
  }

  /** Reports whether this is res.revalidate. regen's render_headers look the same, and to purge for them would loop. */
  #revalidating(): boolean {
    return this.#onDemand() && !this.#headers["regen-as-of"];
  }

  #visit(): Visit {
    const { requests } = this.#parts;
    return requests.current(this.#headers) ?? (this.#detached ??= requests.detached(this.#headers));
  }
}

/**
 * Only a build can render a fallback shell that is empty, so no purge may take one. It has
 * nothing to grow old but the data that it saved for resuming, which is read afresh instead.
 */
function emptyShell(value: Value): Entry {
  // The state is LENGTH:STATE and then that data, or "null".
  const [prefix, length] = /^(\d+):/.exec(value.postponed ?? "") ?? [];
  const postponed = prefix && `${value.postponed?.slice(0, prefix.length + Number(length))}null`;
  return { value: { ...value, postponed }, lastModified: now() };
}

/** Reads a key such as /route-cache/PAGES/HASH/$/blog/a. In it "/index" stands for "/", and is put before a real "/index". */
function pathnameOf(key: string): string {
  return key.replace(/^\/route-cache\/.*?\/\$/, "").replace(/^\/index(?=\/|$)/, "") || "/";
}

/** Returns the tag that revalidatePath makes of a pathname. */
function tagOf(pathname: string): string {
  return pathTag + pathname.replace(/[^\t -~]+/g, encodeURIComponent);
}
