import type { APIContext } from "astro";

export async function POST({ cache, request }: APIContext): Promise<Response> {
  await cache.invalidate((await request.json()) as { path?: string; tags?: string[] });
  return new Response("Done.");
}
