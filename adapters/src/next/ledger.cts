import { setTimeout } from "node:timers/promises";
import { type Api, type LedgerReply, type Marks, maxNames } from "../api.cjs";
import { log, reason } from "../log.cjs";
import { now } from "./clock.cjs";
import { Recent } from "./recent.cjs";

/** A path, which begins with a slash, or "#" and the name of a tag. */
export type Name = string;

/** The numbers of the latest purges of any of some names, as far as they are known. */
export interface Latest {
  soft: number;
  hard: number;
  /** Whether these are exact as of the ledger's `number`. */
  complete: boolean;
}

const maxMarks = 20_000;
/** How often a ledger that has failed is tried again, in milliseconds. */
const probePause = 1000;
/** How long the request that tries it waits. Others don't wait at all. */
const probePatience = 250;

/** This process's view of regen's purges. It asks only when an entry is read, and one call at a time. */
export class Ledger {
  /** The last purge that is known to have begun. */
  number = 0;
  /** Nothing stamped below it can be trusted. */
  floor = 0;
  /** When the ledger was found to be another one. Older stamps mean nothing. */
  resetAt = 0;

  readonly #api: Pick<Api, "ledger">;
  readonly #marks = new Recent<Marks>(maxMarks);
  readonly #wanted = new Set<Name>();
  #cursor: string | undefined;
  #lag = 0;
  /** When the call that gave this view was made. */
  #askedAt = -Infinity;
  #expected = { number: 0, at: 0 };
  #call: Promise<void> | undefined;
  #failure: { at: number; reason: string } | undefined;

  constructor(api: Pick<Api, "ledger">) {
    this.#api = api;
  }

  /** Whether the last call failed. */
  get down(): boolean {
    return this.#failure !== undefined;
  }

  /** Says that a purge has begun, so that the next to follow catches up with it. */
  expect(number: number): void {
    if (number > this.number) this.#expected = { number: Math.max(number, this.#expected.number), at: now() };
  }

  /**
   * Brings the view up to date for a request that arrived at some time, with the marks
   * of some names. It never rejects, and once a call has failed it hardly waits.
   */
  async follow(names: Name[], arrived: number): Promise<void> {
    // A call made after a number was expected settles the matter, even if that number was false.
    const expected = this.#expected;
    const current = (): boolean =>
      this.#askedAt >= arrived - this.#lag && (this.number >= expected.number || this.#askedAt >= expected.at);

    for (let round = 0; round < 4 + names.length / maxNames; round++) {
      if (this.#failure && !this.#call && now() - this.#failure.at > probePause) {
        await Promise.race([this.#ask(), setTimeout(probePatience, undefined, { ref: false })]);
      }
      if (this.#failure) return;
      const missing = names.filter((name) => !this.#marks.has(name));
      if (missing.length === 0 && current()) return;
      // A reply may void marks that were not asked for. Asking for them all ends that.
      for (const name of round > 1 && names.length <= maxNames ? names : missing) this.#wanted.add(name);
      await this.#ask();
    }
  }

  latest(names: Name[]): Latest {
    const latest = { soft: 0, hard: 0, complete: this.#cursor !== undefined };
    for (const name of names) {
      const marks = this.#marks.get(name);
      latest.soft = Math.max(latest.soft, marks?.soft ?? 0);
      latest.hard = Math.max(latest.hard, marks?.hard ?? 0);
      latest.complete &&= marks !== undefined;
    }
    return latest;
  }

  #ask(): Promise<void> {
    return (this.#call ??= this.#read().finally(() => (this.#call = undefined)));
  }

  async #read(): Promise<void> {
    const names = [...this.#wanted].slice(0, maxNames);
    const paths = names.filter((name) => name.startsWith("/"));
    const tags = names.filter((name) => name.startsWith("#"));
    const askedAt = now();
    try {
      this.#apply(await this.#api.ledger({ cursor: this.#cursor, paths, tags: tags.map((tag) => tag.slice(1)) }), paths, tags);
      this.#askedAt = askedAt;
      this.#settle();
      for (const name of names) this.#wanted.delete(name);
      if (this.#failure) log("purges are followed again");
      this.#failure = undefined;
    } catch (error) {
      if (this.#failure?.reason !== reason(error))
        log(`purges can't be followed, so what may be purged is rendered anew: ${reason(error)}`);
      this.#failure = { at: now(), reason: reason(error) };
      this.#wanted.clear();
    }
  }

  /** Gives up on an expected number that a later call has not reached. */
  #settle(): void {
    const { number, at } = this.#expected;
    if (number <= this.number || at > this.#askedAt) return;
    if (at > this.resetAt)
      log(
        `a request spoke of purge ${number}, but the last is ${this.number}: REGEN_API may not be the regen in front of this site`,
      );
    this.#expected = { number: 0, at: 0 };
  }

  #apply(reply: LedgerReply, paths: Name[], tags: Name[]): void {
    if (reply.reset) this.resetAt = now();
    if (reply.reset || reply.all) this.#marks.clear();
    if (reply.changed?.length) {
      const changed = new Set(reply.changed);
      for (const [name, { targets }] of this.#marks) {
        if (targets.some((target) => changed.has(target))) this.#marks.delete(name);
      }
    }
    this.number = reply.number;
    this.floor = reply.floor;
    this.#cursor = reply.cursor;
    this.#lag = reply.lag_seconds * 1000;

    const names = [...paths, ...tags];
    [...(reply.paths ?? []), ...(reply.tags ?? [])].forEach((marks, i) => {
      this.#marks.set(names[i] ?? "", marks);
      this.expect(Math.max(marks.soft, marks.hard)); // marks are read after the number
    });
  }
}
