import { revalidatePath, revalidateTag } from "next/cache";
import type { NextRequest } from "next/server";

export function POST({ nextUrl: { searchParams: query } }: NextRequest): Response {
  const [tag, path] = [query.get("tag"), query.get("path")];
  if (tag) revalidateTag(tag, query.get("profile") ?? { expire: 0 });
  if (path) revalidatePath(path, (query.get("type") ?? undefined) as "page" | "layout" | undefined);
  return new Response();
}
