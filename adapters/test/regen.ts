// A stand-in for regen's control API, on loopback.
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { json } from "node:stream/consumers";
import type { TestContext } from "node:test";
import { setImmediate } from "node:timers/promises";
import type { Announcement, LedgerQuery, LedgerReply, Marks, Purge, Release } from "../src/api.cjs";

export const token = "the-purge-token";

export class Regen {
  /** The variables that lead an adapter here. */
  env = { REGEN_API: "", REGEN_PURGE_TOKEN: token };
  /** Every call that was let in, in order. */
  readonly calls: { path: string; body: unknown }[] = [];
  /** What the adapter has logged. */
  readonly logs: string[] = [];
  /** If set, the status of every reply. */
  failWith = 0;
  /** If set, each reply is worked out at once, but sent only when this resolves. */
  gate: Promise<void> | undefined;
  lag = 0;
  floor = 0;
  release: Release = { current: "", changed: false, missing_assets: 0 };
  #ledger = 1;
  #purges: { targets: string[]; soft: boolean }[] = [];

  /** Starts one, which stops when the test ends. */
  static async start(t: TestContext): Promise<Regen> {
    const regen = new Regen();
    const server = createServer((request, reply) => {
      void json(request).then(async (body) => {
        const status = request.headers.authorization === `Bearer ${token}` ? regen.failWith || 200 : 401;
        if (status !== 401) regen.calls.push({ path: request.url ?? "", body });
        const answer = status === 200 ? regen.#answer(request.url, body) : { status, detail: "it went wrong" };
        await regen.gate;
        reply.writeHead(status).end(JSON.stringify(answer));
      });
    });
    await once(server.listen(0, "127.0.0.1").unref(), "listening");
    t.after(() => server.close().closeAllConnections());
    t.mock.method(console, "error", (line: string) => line.startsWith("regen: ") && regen.logs.push(line));
    regen.env.REGEN_API = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
    return regen;
  }

  /** The bodies of the calls to one path. */
  bodies<T>(path: string): T[] {
    return this.calls.filter((call) => call.path === path).map((call) => call.body as T);
  }

  /** Records a purge, and returns its number. */
  purge({ paths = [], tags = [], soft = false, all = false }: Purge & { all?: boolean }): number {
    return this.#purges.push({
      soft,
      targets: [...paths.map((p) => `path ${p}`), ...tags.map((t) => `tag ${t}`), ...(all ? ["all"] : [])],
    });
  }

  /** Starts an empty ledger, as a restart of "regen dev" does. */
  restart(): void {
    this.#ledger++;
    this.#purges = [];
  }

  #answer(path: string | undefined, body: unknown): object {
    if (path === "/v1/purge") return { number: this.purge(body as Purge) };
    if (path === "/v1/ledger") return this.#read(body as LedgerQuery);
    this.release.current ||= (body as Announcement).id;
    return this.release;
  }

  #read({ cursor, paths, tags }: LedgerQuery): LedgerReply {
    const [ledger, seen] = cursor?.split(".").map(Number) ?? [];
    const latest = (targets: string[], soft: boolean): number =>
      1 + this.#purges.findLastIndex((p) => p.soft === soft && p.targets.some((t) => targets.includes(t)));
    const marks = (...targets: string[]): Marks => ({ targets, soft: latest(targets, true), hard: latest(targets, false) });
    return {
      number: this.#purges.length,
      floor: this.floor,
      cursor: `${this.#ledger}.${this.#purges.length}`,
      changed: this.#purges.slice(seen).flatMap((p) => p.targets),
      all: ledger !== this.#ledger,
      reset: ledger !== undefined && ledger !== this.#ledger,
      lag_seconds: this.lag,
      paths: paths.map((path) => marks(`path ${path}`, "all")),
      tags: tags.map((tag) => marks(`tag ${tag}`)),
    };
  }
}

/** Waits for a condition. It needs no timer, so it works while timers are mocked. */
export async function until(condition: () => boolean | Promise<boolean>): Promise<void> {
  const deadline = performance.now() + 30_000;
  while (!(await condition())) {
    if (performance.now() > deadline) throw new Error(`still not so after 30 s: ${condition.toString()}`);
    await setImmediate();
  }
}
