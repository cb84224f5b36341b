import { readFile } from "node:fs/promises";

export async function load(): Promise<{ news: string }> {
  return { news: await readFile("content/news.txt", "utf8") };
}
