// Shows strangers the login page in place of any members' page.
import { type NextRequest, NextResponse } from "next/server";

export const config = { matcher: "/members/:name" };

export function proxy(request: NextRequest): NextResponse {
  return request.cookies.has("name") ? NextResponse.next() : NextResponse.rewrite(new URL("/login", request.url));
}
