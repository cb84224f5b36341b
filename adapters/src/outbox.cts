import { type Api, ApiError, maxNames, type Purge } from "./api.cjs";
import { log, reason } from "./log.cjs";

/** One name to purge. A tag is one that `tagName` returned. */
interface Letter {
  kind: "paths" | "tags";
  name: string;
  soft: boolean;
}

const firstPause = 500;
const longestPause = 15_000;

/**
 * Delivers purges. One that fails is logged, and sent again for as long as the
 * process lives, unless regen says that it is malformed.
 */
export class Outbox {
  readonly #api: Api;
  readonly #onDelivery: (number: number) => void;
  /** Undelivered letters by their content, so that an outage piles up no repeats. */
  readonly #held = new Map<string, Letter>();
  #pause = firstPause;
  #retrying = false;

  /** `onDelivery` is told each purge's number in the ledger. */
  constructor(api: Api, onDelivery: (number: number) => void = () => {}) {
    this.#api = api;
    this.#onDelivery = onDelivery;
  }

  /** Resolves once regen has the purge. It rejects if the first try fails, though the tries go on. */
  async purge({ paths = [], tags = [], soft = false }: Purge): Promise<void> {
    const letters = [
      ...paths.map((name): Letter => ({ kind: "paths", name, soft })),
      ...tags.map((name): Letter => ({ kind: "tags", name, soft })),
    ];
    await this.#deliver(letters);
  }

  /** Sends letters that are all hard or all soft, and holds those that did not arrive. */
  async #deliver(letters: Letter[]): Promise<void> {
    for (let sent = 0; sent < letters.length; sent += maxNames) {
      const batch = letters.slice(sent, sent + maxNames);
      const names = (kind: Letter["kind"]): string[] => batch.filter((l) => l.kind === kind).map((l) => l.name);
      try {
        const { number } = await this.#api.purge({ paths: names("paths"), tags: names("tags"), soft: batch[0]?.soft });
        this.#onDelivery(number);
        this.#release(batch);
      } catch (error) {
        const malformed = error instanceof ApiError && error.status === 400;
        log(
          `the purge of ${list(letters.slice(sent))} ${malformed ? "was refused" : "is not delivered, and will be sent again"}: ${reason(error)}`,
        );
        this.#hold(letters.slice(sent));
        if (malformed) this.#release(batch);
        throw error;
      }
    }
  }

  /** Lets go of these very letters. One with the same content that has failed since stays. */
  #release(letters: Letter[]): void {
    for (const letter of letters) {
      if (this.#held.get(key(letter)) === letter) this.#held.delete(key(letter));
    }
    if (this.#held.size === 0) process.off("exit", this.#logLoss);
  }

  readonly #logLoss = (): void =>
    log(`the process is ending, and the purge of ${list([...this.#held.values()])} was never delivered`);

  #hold(letters: Letter[]): void {
    if (this.#held.size === 0) process.on("exit", this.#logLoss);
    for (const letter of letters) this.#held.set(key(letter), letter);
    this.#schedule();
  }

  #schedule(): void {
    if (this.#retrying || this.#held.size === 0) return;
    this.#retrying = true;
    setTimeout(() => void this.#retry(), this.#pause).unref();
  }

  async #retry(): Promise<void> {
    const letters = [...this.#held.values()];
    const results = await Promise.allSettled([false, true].map((soft) => this.#deliver(letters.filter((l) => l.soft === soft))));
    const delivered = results.every((result) => result.status === "fulfilled");
    if (delivered && letters.length > 0) log(`the purge of ${list(letters)} is now delivered`);
    this.#pause = delivered ? firstPause : Math.min(2 * this.#pause, longestPause);
    this.#retrying = false;
    this.#schedule();
  }
}

function key({ kind, name, soft }: Letter): string {
  return `${kind} ${soft} ${name}`;
}

function list(letters: Letter[]): string {
  const shown = letters.slice(0, 5).map((letter) => JSON.stringify(letter.name));
  return shown.join(", ") + (letters.length > shown.length ? ` and ${letters.length - shown.length} more` : "");
}
