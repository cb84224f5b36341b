import type { ReactNode } from "react";
import { data } from "../../../data";

export function generateStaticParams(): { id: string }[] {
  return [{ id: "a" }, { id: "b" }, { id: "c" }];
}

// Unless it reads its id, the router takes one page's prefetch for all three.
export default async function News({ params }: { params: Promise<{ id: string }> }): Promise<ReactNode> {
  return <p id={(await params).id}>{await data("news")}</p>;
}
