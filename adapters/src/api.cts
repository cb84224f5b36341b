// The part of regen's control API that the purge token opens.
//
// This file is CommonJS, like the Next.js adapter, because Next.js loads a
// next.config.ts with require(), which on Node.js 20 cannot load a module.
import { reason } from "./log.cjs";
import { post, type Reply } from "./post.cjs";

/** How many names regen takes in one call. */
export const maxNames = 1000;

export interface Purge {
  paths?: string[];
  tags?: string[];
  soft?: boolean;
}

/** The numbers of the latest purges that take in a name, or 0. */
export interface Marks {
  soft: number;
  hard: number;
  /** The ids whose presence in a later `changed` voids these marks. */
  targets: string[];
}

export interface LedgerQuery {
  cursor?: string;
  paths: string[];
  tags: string[];
}

export interface LedgerReply {
  number: number;
  floor: number;
  cursor: string;
  changed?: string[];
  all: boolean;
  reset: boolean;
  lag_seconds: number;
  paths?: Marks[];
  tags?: Marks[];
}

export interface Announcement {
  id: string;
  assets?: string[];
  if_new?: boolean;
}

export interface Release {
  current: string;
  changed: boolean;
  missing_assets: number;
}

/** A failed call. Its message names the cause, and never holds the token. */
export class ApiError extends Error {
  constructor(
    message: string,
    /** The status of the reply, or 0 if there was none. */
    readonly status = 0,
  ) {
    super(message);
  }
}

/** Each method makes one call, and rejects with an {@link ApiError}. */
export class Api {
  readonly #url: string;
  readonly #token: string;
  readonly #host: string | undefined;

  /** Reads REGEN_API, REGEN_PURGE_TOKEN and REGEN_HOST. It throws if they can't be used. */
  constructor(env: Record<string, string | undefined> = process.env) {
    const missing = ["REGEN_API", "REGEN_PURGE_TOKEN"].filter((name) => !env[name]?.trim());
    if (missing.length > 0) {
      throw new Error(
        `${missing.join(" and ")} ${missing.length > 1 ? "are" : "is"} not set ("regen dev" prints the API's address and the token)`,
      );
    }
    const text = (env.REGEN_API ?? "").trim();
    const url = URL.canParse(text) ? new URL(text) : undefined;
    if (!url || !/^https?:$/.test(url.protocol)) {
      throw new Error("REGEN_API is not a URL such as http://127.0.0.1:8081");
    }
    this.#url = url.origin + url.pathname.replace(/\/+$/, "");
    this.#token = (env.REGEN_PURGE_TOKEN ?? "").trim();
    this.#host = env.REGEN_HOST?.trim() || undefined;
    if (/[^ -~]/.test(this.#token)) {
      throw new Error("REGEN_PURGE_TOKEN has a character that is not printable ASCII");
    }
  }

  purge(purge: Purge): Promise<{ number: number }> {
    return this.#post("/v1/purge", purge, "number", 10_000);
  }

  ledger(query: LedgerQuery): Promise<LedgerReply> {
    return this.#post("/v1/ledger", query, "cursor", 3000); // pages wait for this one
  }

  announce(release: Announcement): Promise<Release> {
    return this.#post("/v1/releases", release, "current", 30_000);
  }

  /** `field` is one that regen's answer always has, and another server's would not. */
  async #post<T>(path: string, body: object, field: keyof T & string, timeout: number): Promise<T> {
    const url = this.#url + path;
    const headers = { authorization: `Bearer ${this.#token}`, "content-type": "application/json" };
    let reply: Reply;
    try {
      reply = await post(url, headers, JSON.stringify({ ...body, host: this.#host }), timeout);
    } catch (error) {
      throw new ApiError(`no answer from ${url}: ${reason(error)}`);
    }
    const answer = parse(reply.text);
    if (reply.status === 200 && field in answer) return answer as T;
    let detail = typeof answer.detail === "string" ? answer.detail : "this is not regen's control API: check REGEN_API";
    if (reply.status === 401) detail = "check REGEN_PURGE_TOKEN";
    throw new ApiError(`${url} answered ${reply.status}: ${detail}`, reply.status);
  }
}

function parse(text: string): Record<string, unknown> {
  try {
    return { ...(JSON.parse(text) as object) };
  } catch {
    return {};
  }
}
