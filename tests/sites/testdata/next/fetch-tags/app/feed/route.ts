import { data } from "../../data";

export const dynamic = "force-static";

export async function GET(): Promise<Response> {
  return new Response(await data("news"));
}
