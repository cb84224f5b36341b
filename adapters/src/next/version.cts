import type { Visit } from "./visit.cjs";

/** What a render had seen. It is stored with the entry. */
export interface Stamp {
  /** When the render began. */
  began: number;
  /** The last purge known by then. A later purge of one of the entry's tags applies to it. */
  number: number;
  /**
   * The lowest such number among the entry and all the cached data in it. A later
   * purge of a path applies when the entry is read for that path.
   */
  oldest: number;
}

/**
 * - stale: softly purged.
 * - unsure: it could not be checked, and may be purged.
 */
export type State = "fresh" | "stale" | "unsure" | "purged";

/** One render of an entry, and what was last found out about it. */
export interface Version {
  stamp: Stamp;
  /** As Next.js spells them. */
  tags: string[];
  state: State;
  /** The purge up to which the state is known. */
  checked: number;
  /** The visit that has just rendered it, if it did not come from a cache. */
  by?: Visit;
}
