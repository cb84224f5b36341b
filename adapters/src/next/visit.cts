import type { IncomingHttpHeaders, ServerResponse } from "node:http";
import { tagName } from "../tags.cjs";
import { now } from "./clock.cjs";
import { forbidStoring, hideStaleWindow, lifetimeOf, sendLifetime, sendTags, splitTags } from "./headers.cjs";
import type { Ledger, Name } from "./ledger.cjs";
import { regenPath } from "./path.cjs";
import type { Stamp, Version } from "./version.cjs";

/** A page's lifetime, in seconds, and how much of it has gone. */
export interface Life {
  lifetime: number;
  age: number;
}

/** One request. It stamps what is rendered for it, and tells regen how far to trust the reply. */
export class Visit {
  readonly arrived = now();
  /** On a shared request, whose reply regen may store, the purge that the reply must have seen. */
  readonly asOf: number | undefined;
  /** Called if the reply is a server error. */
  onFailure: (() => void) | undefined;

  readonly #ledger: Ledger;
  readonly #reply: ServerResponse | undefined;
  readonly #path: Name[];
  /** For each entry that may be rendered, its stamp from before the render. */
  readonly #begun = new Map<string, Stamp>();
  readonly #arrival: Stamp;
  #first: Stamp | undefined;
  readonly #data = new Set<Version>();
  readonly #pages = new Map<Version, Life | undefined>();

  /** `reply` is missing for work that could not be traced to a request. */
  constructor(ledger: Ledger, headers: IncomingHttpHeaders, reply?: ServerResponse) {
    const asOf = String(headers["regen-as-of"]);
    this.asOf = /^\d{1,15}$/.test(asOf) ? Number(asOf) : undefined;
    this.#ledger = ledger;
    this.#reply = reply;
    this.#path = regenPath(reply?.req.url?.replace(/\?.*/s, "") ?? "");
    this.#arrival = reply ? this.#stampNow() : { began: 0, number: 0, oldest: 0 };
    ledger.expect(this.asOf ?? 0);
  }

  get shared(): boolean {
    return this.asOf !== undefined;
  }

  /**
   * The names by which regen can purge the reply, whatever it is made from: its
   * path, and the tags that headers() or proxy.ts has given it.
   */
  names(): Name[] {
    return [...this.#path, ...this.#ownTags().map((tag) => `#${tagName(tag)}`)];
  }

  /** Says that an entry may be rendered from now on, and returns the stamp that it would get. */
  async begin(key: string): Promise<Stamp> {
    await this.#ledger.follow(this.names(), this.arrived);
    const stamp = this.#begun.get(key) ?? this.#stampNow();
    this.#begun.set(key, stamp);
    this.#first ??= stamp;
    return stamp;
  }

  /** Returns the stamp of an entry that has been rendered from nothing cached. */
  end(key: string): Stamp {
    // When Next.js forces a page, it renders the data without looking it up.
    const stamp = this.#begun.get(key) ?? this.#first ?? this.#arrival;
    this.#begun.delete(key);
    return stamp;
  }

  /** Lowers a stamp to allow for the cached data that this visit has read. */
  withData(stamp: Stamp): Stamp {
    let { number, oldest } = stamp;
    for (const data of this.#data) {
      if (data.by === this) continue;
      number = Math.min(number, data.state === "fresh" ? data.checked : data.stamp.oldest);
      oldest = Math.min(oldest, data.stamp.oldest);
    }
    return { began: stamp.began, number, oldest };
  }

  /** Says that some cached data goes into what this visit renders. */
  reads(data: Version): void {
    this.#data.add(data);
  }

  /** Says that a page is this visit's reply. */
  serves(page: Version, life?: Life): void {
    this.#pages.set(page, life);
  }

  /** Completes the headers of the reply, just before they are sent. */
  seal(status: number): void {
    const reply = this.#reply;
    if (status >= 500) this.onFailure?.();
    if (!reply) return;
    if (this.shared) this.#tellRegen(reply);
    hideStaleWindow(reply);
  }

  #tellRegen(reply: ServerResponse): void {
    const versions = [...this.#pages.keys(), ...this.#data];
    const states = versions.map((version) => this.#stateOf(version));
    const tags = [...this.#ownTags(), ...versions.flatMap((version) => version.tags.map(tagName))];
    const tagged = versions.length === 0 || sendTags(reply, tags);
    const untraced = reply.hasHeader("x-nextjs-cache") && this.#pages.size === 0 && !this.#path[0]?.includes("/_next/image");
    const lifetime = lifetimeOf(reply);
    const stale = states.includes("stale");
    if (!tagged || untraced || states.includes("purged") || (stale && !lifetime)) return forbidStoring(reply);

    // regen gets what is left of the page's lifetime. One that the site has set in its place is left alone.
    const page = [...this.#pages.values()].find((life) => life?.lifetime === lifetime);
    if (lifetime && (stale || page)) sendLifetime(reply, stale ? 0 : lifetime - (page?.age ?? 0));
  }

  /**
   * Judges a version as of this request. Next.js lets a request join a lookup or a
   * render that is under way, so it may have been judged for an earlier one.
   */
  #stateOf({ stamp, state, checked, by }: Version): "fresh" | "stale" | "purged" {
    const asOf = this.asOf ?? 0;
    if (by === this || (state === "fresh" && stamp.oldest >= asOf)) return "fresh";
    const own = this.#ledger.latest(this.names());
    if (state === "purged" || state === "unsure" || checked < asOf || !own.complete || own.hard > stamp.oldest) return "purged";
    return own.soft > stamp.oldest ? "stale" : state;
  }

  #ownTags(): string[] {
    return splitTags(this.#reply?.getHeader("Cache-Tag"));
  }

  #stampNow(): Stamp {
    return { began: now(), number: this.#ledger.number, oldest: this.#ledger.number };
  }
}
