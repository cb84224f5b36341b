import type { Parts } from "./entries.cjs";
import type { Stamp, Version } from "./version.cjs";

/** As much of an entry of "use cache" as the adapter touches. Next.js's own store keeps the stamp. */
export interface Result {
  value: ReadableStream<Uint8Array>;
  tags: string[];
  revalidate: number;
  stamp?: Stamp;
}

export interface ResultStore {
  get(key: string, softTags: string[]): Promise<Result | undefined>;
  set(key: string, result: Promise<Result>): Promise<void>;
}

/** Next.js's cache of the results of "use cache" functions. */
export class Functions implements ResultStore {
  readonly #store: ResultStore;
  readonly #parts: Parts;

  constructor(store: ResultStore, parts: Parts) {
    this.#store = store;
    this.#parts = parts;
  }

  /** `softTags` name the route that is reading, for revalidatePath. */
  async get(key: string, softTags: string[]): Promise<Result | undefined> {
    const { purges, requests } = this.#parts;
    const visit = requests.current() ?? requests.detached();
    const result = requests.lost ? undefined : await this.#store.get(key, softTags);
    const version = result && (await purges.judge(purges.stampOf(result.stamp), [...result.tags, ...softTags], visit));
    await visit.begin(key);

    if (!result || !version) return undefined;
    if (version.state === "fresh" && result.revalidate >= 0) {
      visit.reads(version);
      return { ...result, tags: this.#traced([...result.tags], { ...version, tags: result.tags }) };
    }
    // A stale result goes into nothing that is cached: Next.js renders it again first.
    if (!visit.shared && (version.state === "fresh" || version.state === "stale")) return { ...result, revalidate: -1 };
    return undefined;
  }

  async set(key: string, pending: Promise<Result>): Promise<void> {
    const { purges, requests } = this.#parts;
    const visit = requests.current() ?? requests.detached();
    const begun = visit.end(key);
    const stamped = pending.then((result) => ({ ...result, tags: [...result.tags], stamp: visit.withData(begun) }));
    await this.#store.set(key, stamped);

    // Requests that joined this render are waiting, and may have come after a purge.
    const { stamp, tags } = await stamped;
    const version = { ...(await purges.judge(stamp, tags, visit)), by: visit };
    visit.reads(version);
    this.#traced((await pending).tags, version);
  }

  /** Whoever uses a result goes through its tags, to add them to their own. */
  #traced(tags: string[], version: Version): string[] {
    return this.#parts.requests.watch(tags, Symbol.iterator, (visit) => visit.reads(version));
  }
}
