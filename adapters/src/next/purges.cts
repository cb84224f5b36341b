import type { Api, Purge } from "../api.cjs";
import { Outbox } from "../outbox.cjs";
import { tagName } from "../tags.cjs";
import type { Build } from "./build.cjs";
import { now, processStart } from "./clock.cjs";
import type { Ledger } from "./ledger.cjs";
import { Recent } from "./recent.cjs";
import type { Stamp, State, Version } from "./version.cjs";
import type { Visit } from "./visit.cjs";

/** Next.js turns revalidatePath into a tag: this prefix and the path. */
export const pathTag = "_N_T_";

/** regen keeps a mark for 37 days, so the purge of an entry much older than this may be forgotten. */
const maxAge = 30 * 24 * 3600 * 1000;

/** Judges entries by the purges that there have been, and makes this server's revalidations into purges. */
export class Purges {
  readonly #ledger: Ledger;
  readonly #outbox: Outbox;
  readonly #build: Build;
  /** When each tag was last revalidated here. That holds whether or not regen has heard. */
  readonly #local = { soft: new Recent<number>(10_000), hard: new Recent<number>(10_000) };

  constructor(api: Api, ledger: Ledger, build: Build) {
    this.#ledger = ledger;
    this.#outbox = new Outbox(api, (number) => ledger.expect(number));
    this.#build = build;
  }

  /**
   * Returns the stamp to judge a stored entry by. One from the build or from an
   * earlier process has seen no purge, since nothing says which ledger it knew.
   */
  stampOf(stored: Stamp | undefined, modified = Infinity): Stamp {
    if (stored && stored.began >= processStart) return stored;
    // The clock of the machine that built it may be ahead.
    return { began: stored?.began ?? Math.min(modified, this.#build.builtAt, processStart - 1), number: 0, oldest: 0 };
  }

  /** Finds out whether an entry is purged, for the visit that wants it. */
  async judge(stamp: Stamp, tags: string[], visit: Visit): Promise<Version> {
    const ledger = this.#ledger;
    const names = tags.map((tag) => `#${tagName(tag)}`);
    const readers = visit.names();
    await ledger.follow([...names, ...readers], visit.arrived);

    const own = ledger.latest(names);
    const reader = ledger.latest(readers);
    const purged = (how: "soft" | "hard"): boolean =>
      own[how] > stamp.number || reader[how] > stamp.oldest || tags.some((tag) => (this.#local[how].get(tag) ?? 0) > stamp.began);
    const complete = own.complete && reader.complete;
    const checked = complete ? Math.max(ledger.number, stamp.oldest) : stamp.oldest;

    let state: State = purged("soft") ? "stale" : "fresh";
    if (checked < (visit.asOf ?? 0) || (!complete && stamp.began < processStart) || now() - stamp.began > maxAge)
      state = "unsure";
    if (stamp.oldest < ledger.floor || stamp.began < ledger.resetAt) state = "unsure";
    if (purged("hard")) state = "purged";
    return { stamp, tags, state, checked };
  }

  /**
   * Is `send` for a caller whom Next.js would not tell of a failure, or would fail although the
   * change behind it has been made. So it never rejects, and does not wait for a regen that is down.
   */
  async revalidate(tags: string[], soft: boolean): Promise<void> {
    const sent = this.send(tags, soft).catch(() => {});
    if (!this.#ledger.down) await sent;
  }

  /** Purges Next.js's tags here at once, and then in regen. If that fails it rejects, and the outbox tries again. */
  send(tags: string[], soft: boolean): Promise<void> {
    // Next.js joins a page's tags with commas, so a page knows a tag that has one only in pieces.
    const all = [...new Set(tags.flatMap((tag) => [tag, tag.split(",").reduce((a, b) => (b.length > a.length ? b : a))]))];
    for (const tag of all) this.#local[soft ? "soft" : "hard"].set(tag, now());

    const purge: Purge = { tags: all.map(tagName), paths: tags.flatMap((tag) => this.#literalPaths(tag)), soft };
    return this.#outbox.purge(purge);
  }

  /** Returns the paths that a tag names outright. They take in the replies that regen stored with no tags. */
  #literalPaths(tag: string): string[] {
    const pathname = tag.slice(pathTag.length);
    const literal = tag.startsWith(`${pathTag}/`) && !/\[|\/(page|layout|route)$|^\/index$/.test(pathname);
    return literal ? this.#build.publicPaths(pathname) : [];
  }
}
