import { readFile } from "node:fs/promises";

export default defineEventHandler((): Promise<string> => readFile("content/news.txt", "utf8"));
