import { read } from "./cms";

export function data(name: string, ...tags: string[]): Promise<string> {
  return read(name, { cache: "force-cache", next: { tags: [name, ...tags] } });
}
