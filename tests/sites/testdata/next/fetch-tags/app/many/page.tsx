import type { ReactNode } from "react";
import { data } from "../../data";

function tags(prefix: string): string[] {
  return Array.from({ length: 100 }, (_, i) => prefix + i);
}

export default async function Many(): Promise<ReactNode> {
  return <p>{await data("first", ...tags("x".repeat(80)))} {await data("many", ...tags("y"))}</p>;
}
