import type { ReactNode } from "react";
import { data } from "../../../data";

export function generateStaticParams(): { id: string }[] {
  return [{ id: "a" }, { id: "b" }, { id: "c" }];
}

export default async function News(): Promise<ReactNode> {
  return <p>{await data("news")}</p>;
}
