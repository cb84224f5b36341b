// A dynamic page: it reads a cookie, which its server action sets.
import { cookies } from "next/headers";
import type { ReactNode } from "react";

async function signIn(form: FormData): Promise<void> {
  "use server";
  (await cookies()).set("name", String(form.get("name")), { httpOnly: true });
}

export default async function Account(): Promise<ReactNode> {
  const name = (await cookies()).get("name")?.value ?? "stranger";
  return (
    <form action={signIn}>
      <p>{`Hello, ${name}.`}</p>
      <input name="name" aria-label="Name" required />
      <button>Sign in</button>
    </form>
  );
}
