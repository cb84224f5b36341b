import type { ReactNode } from "react";
import { data } from "../../data";

export default async function Other(): Promise<ReactNode> {
  return <p>{await data("other", "a,b c", " café ", "長".repeat(100))}</p>;
}
