import { type NextRequest, NextResponse } from "next/server";

export const config = { matcher: "/members" };

export function proxy(request: NextRequest): NextResponse {
  return request.cookies.has("name") ? NextResponse.next() : NextResponse.rewrite(new URL("/other", request.url));
}
