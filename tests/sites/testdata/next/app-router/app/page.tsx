import { updateTag } from "next/cache";
import type { ReactNode } from "react";
import { write } from "../cms";
import { data } from "../data";
import { Lazy } from "./lazy";

async function publish(form: FormData): Promise<void> {
  "use server";
  await write("news", String(form.get("name")));
  updateTag("news");
}

export default async function Home(): Promise<ReactNode> {
  return (
    <form action={publish}>
      <p>{await data("news")}</p>
      <input name="name" />
      <button>Publish</button>
      <Lazy />
    </form>
  );
}
