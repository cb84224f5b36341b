// Unlike proxy.ts this runs in the edge runtime, for which Next.js bundles the cache handler.
import { type NextRequest, NextResponse } from "next/server";

export const config = { matcher: "/members" };

export function middleware(request: NextRequest): NextResponse {
  return request.cookies.has("name") ? NextResponse.next() : NextResponse.rewrite(new URL("/other", request.url));
}
