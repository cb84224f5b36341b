import { cacheLife, cacheTag } from "next/cache";
import { read } from "./cms";

export async function data(name: string, ...tags: string[]): Promise<string> {
  "use cache";
  cacheLife("max");
  cacheTag(name, ...tags);
  return read(name);
}
