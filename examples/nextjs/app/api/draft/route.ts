// /api/draft?secret=... turns draft mode on, if DRAFT_SECRET is set.
import { draftMode } from "next/headers";
import { redirect } from "next/navigation";
import type { NextRequest } from "next/server";

export async function GET(request: NextRequest): Promise<Response> {
  const secret = process.env.DRAFT_SECRET;
  if (!secret || request.nextUrl.searchParams.get("secret") !== secret) {
    return new Response("Wrong secret.", { status: 403 });
  }
  (await draftMode()).enable();
  redirect("/about");
}
