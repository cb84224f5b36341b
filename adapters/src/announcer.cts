import { type Api, maxNames } from "./api.cjs";
import { log, reason } from "./log.cjs";

const eagerPause = 10_000;
const steadyPause = 60_000;
/** How long an instance stays eager. It outlasts the 100 s that a rollback takes on an idle site. */
const eagerFor = 5 * 60_000;

/**
 * Keeps regen told of the release that this server runs. regen decides whether
 * it is current, so old and new instances may all announce at once.
 */
export class Announcer {
  readonly #api: Api;
  readonly #id: string;
  readonly #assets: string[];
  #eagerUntil = Date.now() + eagerFor;
  #timer: NodeJS.Timeout | undefined;
  #reached = false;
  #settled = false;
  #tries = 0;
  #failure = "";

  /** Starts announcing. It never keeps the process alive. */
  constructor(api: Api, id: string, assets: string[] = []) {
    this.#api = api;
    this.#id = id;
    this.#assets = assets;
    void this.#announce();
  }

  /** Says that a request from regen has come. Only an instance in rotation can supply its assets. */
  reached(): void {
    if (this.#reached) return;
    this.#reached = true;
    this.#eagerUntil = Date.now() + eagerFor;
    if (this.#timer && !this.#settled) void this.#announce();
  }

  async #announce(): Promise<void> {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    try {
      this.#settled = await this.#send();
      this.#failure = "";
    } catch (error) {
      if (this.#failure !== reason(error)) log(`release ${this.#id} is not announced, and will be sent again: ${reason(error)}`);
      this.#failure = reason(error);
      this.#settled = false;
    }
    const eager = !this.#settled && Date.now() < this.#eagerUntil;
    this.#timer = setTimeout(() => void this.#announce(), eager ? eagerPause : steadyPause).unref();
  }

  /** Reports whether the release is current and its assets are stored. */
  async #send(): Promise<boolean> {
    const assets = this.#listed();
    let settled = this.#settled || assets.length === this.#assets.length;
    for (let sent = 0; sent === 0 || sent < assets.length; sent += maxNames) {
      const reply = await this.#api.announce({ id: this.#id, if_new: true, assets: assets.slice(sent, sent + maxNames) });
      settled &&= reply.current === this.#id && !reply.missing_assets;
    }
    return settled;
  }

  /**
   * Each listed asset costs regen a read, and one that is missing costs the old instances requests. So a settled
   * release lists none, and after the first try an instance that regen has not reached lists one, as a way to be.
   */
  #listed(): string[] {
    if (this.#settled) return [];
    const turn = this.#tries++;
    return this.#reached || turn === 0 ? this.#assets : this.#assets.filter((_, i, all) => i === turn % all.length);
  }
}
