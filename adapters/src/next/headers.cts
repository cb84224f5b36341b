// The headers by which a reply tells regen how to store it.
import type { ServerResponse } from "node:http";
import { log } from "../log.cjs";

/** A longer header would upset proxies on the way. */
const maxTagBytes = 8000;
let warnedOfTags = false;

/** Reads a Cache-Tag header. */
export function splitTags(header: string | string[] | number | undefined): string[] {
  return String(header ?? "")
    .split(",")
    .map((tag) => tag.trim())
    .filter(Boolean);
}

/** Sends tags, and reports whether they fit. */
export function sendTags(reply: ServerResponse, tags: string[]): boolean {
  const header = [...new Set(tags)].join();
  const fit = header.length <= maxTagBytes;
  if (fit) reply.setHeader("Cache-Tag", header);
  if (!fit && !warnedOfTags && lifetimeOf(reply)) {
    warnedOfTags = true;
    log(
      `${reply.req.url?.replace(/\?.*/s, "")} has over ${maxTagBytes} bytes of tags, so only Next.js caches it, and any others like it`,
    );
  }
  return fit;
}

/** Returns the reply's s-maxage, or 0. */
export function lifetimeOf(reply: ServerResponse): number {
  return Number(/\bs-maxage=(\d+)/.exec(cacheControl(reply))?.[1] ?? 0);
}

/** Replaces the s-maxage. It is a second at least, since regen rarely renews a page that is never fresh. */
export function sendLifetime(reply: ServerResponse, seconds: number): void {
  reply.setHeader("Cache-Control", cacheControl(reply).replace(/\bs-maxage=\d+/, `s-maxage=${Math.max(Math.ceil(seconds), 1)}`));
}

/** Keeps Next.js's stale-while-revalidate from browsers, which would show a purged prefetch once more. */
export function hideStaleWindow(reply: ServerResponse): void {
  const [whole, lifetime] = /^(s-maxage=\d+), stale-while-revalidate=\d+$/.exec(cacheControl(reply)) ?? [];
  if (!whole || !lifetime || reply.hasHeader("CDN-Cache-Control")) return;
  reply.setHeader("CDN-Cache-Control", whole);
  reply.setHeader("Cache-Control", lifetime);
}

export function forbidStoring(reply: ServerResponse): void {
  reply.setHeader("Cache-Control", "private, no-store");
  for (const name of ["CDN-Cache-Control", "Surrogate-Control"]) reply.removeHeader(name);
}

function cacheControl(reply: ServerResponse): string {
  return String(reply.getHeader("Cache-Control") ?? "");
}
