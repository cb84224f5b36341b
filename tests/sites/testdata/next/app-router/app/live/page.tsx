import { connection } from "next/server";
import { type ReactNode, Suspense } from "react";
import { data } from "../../data";

async function News(): Promise<ReactNode> {
  await connection();
  return <p>{await data("news")}</p>;
}

export default function Live(): ReactNode {
  return <Suspense><News /></Suspense>;
}
