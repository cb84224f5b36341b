// The files in content/ stand in for a CMS: edit one while the site runs.
import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";

type Name = "news" | "about" | "about.draft" | "likes";

function file(name: Name): string {
  return join(process.cwd(), "content", `${name}.txt`);
}

export async function read(name: Name): Promise<string> {
  return (await readFile(file(name), "utf8")).trim();
}

export function write(name: Name, text: string): Promise<void> {
  return writeFile(file(name), text);
}
