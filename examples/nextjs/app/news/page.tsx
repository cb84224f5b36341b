// An ISR page.
import type { ReactNode } from "react";
import { read } from "../content";

export const revalidate = 3;

export default async function News(): Promise<ReactNode> {
  return <p>{await read("news")}</p>;
}
