// A static page that its own server action changes.
import { revalidatePath } from "next/cache";
import type { ReactNode } from "react";
import { read, write } from "../content";

async function like(): Promise<void> {
  "use server";
  await write("likes", String(Number(await read("likes")) + 1));
  revalidatePath("/likes");
}

export default async function Likes(): Promise<ReactNode> {
  return (
    <form action={like}>
      <p>{`Likes: ${await read("likes")}`}</p>
      <button>Like</button>
    </form>
  );
}
