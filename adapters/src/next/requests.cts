import { AsyncLocalStorage } from "node:async_hooks";
import { subscribe } from "node:diagnostics_channel";
import { type IncomingHttpHeaders, ServerResponse } from "node:http";
import type { Ledger } from "./ledger.cjs";
import { Visit } from "./visit.cjs";

/**
 * Gives each request to this process a visit. Next.js shows a cache handler neither the
 * path nor the reply, and sends none of an entry's headers with a prefetch or a data URL.
 */
export class Requests {
  readonly #ledger: Ledger;
  readonly #onVisit: (visit: Visit, reply: ServerResponse) => void;
  readonly #current = new AsyncLocalStorage<Visit>();
  /** The open requests that came before Next.js had loaded the adapter. Only their headers lead to them. */
  readonly #early = new Map<IncomingHttpHeaders, Visit>();

  constructor(ledger: Ledger, onVisit: (visit: Visit, reply: ServerResponse) => void) {
    this.#ledger = ledger;
    this.#onVisit = onVisit;
    subscribe("http.server.request.start", (event) =>
      this.#current.enterWith(this.#open((event as { response: ServerResponse }).response)),
    );
    for (const reply of openReplies()) {
      const { headers } = reply.req;
      this.#early.set(headers, this.#open(reply));
      reply.once("close", () => this.#early.delete(headers));
    }
  }

  /** Returns the visit that the caller works for, if it can be told. */
  current(headers: IncomingHttpHeaders = {}): Visit | undefined {
    return this.#current.getStore() ?? this.#early.get(headers);
  }

  /** Reports whether the caller may work for a request whose path it can't know. */
  get lost(): boolean {
    return this.#early.size > 0 && !this.#current.getStore();
  }

  /** Returns a visit for work that belongs to no known request. */
  detached(headers: IncomingHttpHeaders = {}): Visit {
    return new Visit(this.#ledger, headers);
  }

  /**
   * Calls `use` with the visit of whoever reads a property. Requests that join another's
   * lookup or render never call the cache, and this is the only sign of what they were given.
   */
  watch<T extends object>(object: T, property: keyof T, use: (visit: Visit) => void): T {
    const value = object[property];
    const get = (): unknown => {
      const visit = this.#current.getStore();
      if (visit) use(visit);
      return value;
    };
    return Object.defineProperty(object, property, { get, configurable: true });
  }

  #open(reply: ServerResponse): Visit {
    const visit = new Visit(this.#ledger, reply.req.headers, reply);
    const writeHead = reply.writeHead.bind(reply) as (status: number, ...rest: unknown[]) => ServerResponse;
    reply.writeHead = (status: number, ...rest: unknown[]): ServerResponse => {
      if (!reply.headersSent) visit.seal(status);
      return writeHead(status, ...rest);
    };
    this.#onVisit(visit, reply);
    return visit;
  }
}

/** Next.js listens before it loads a cache handler, and Node.js has no public way to a request that has begun. */
function openReplies(): ServerResponse[] {
  const handles = (process as { _getActiveHandles?: () => { _httpMessage?: unknown }[] })._getActiveHandles?.() ?? [];
  return handles
    .map((socket) => socket._httpMessage)
    .filter((reply): reply is ServerResponse => reply instanceof ServerResponse && !reply.headersSent);
}
