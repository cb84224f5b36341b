import type { ReactNode } from "react";
import { read } from "../../cms";

export const revalidate = 2;

export default async function Timed(): Promise<ReactNode> {
  return <p>{await read("timed")}</p>;
}
