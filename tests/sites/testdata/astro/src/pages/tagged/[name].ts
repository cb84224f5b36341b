import { readFile } from "node:fs/promises";
import type { APIContext } from "astro";

export async function GET({ cache, url }: APIContext): Promise<Response> {
  cache.set({ maxAge: 3600, swr: 3600, tags: url.searchParams.getAll("tag"), lastModified: new Date(0) });
  return new Response(await readFile("content/news.txt", "utf8"));
}
