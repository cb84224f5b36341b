import { redirect, type RequestEvent } from "@sveltejs/kit";

export function load({ cookies }: RequestEvent): { name: string } {
  return { name: cookies.get("name") ?? "stranger" };
}

export const actions = {
  async default({ cookies, request }: RequestEvent): Promise<never> {
    const name = (await request.formData()).get("name");
    if (typeof name === "string") cookies.set("name", name, { path: "/" });
    redirect(303, "/account");
  },
};
