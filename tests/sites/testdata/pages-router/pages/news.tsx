import { readFile } from "node:fs/promises";
import type { GetStaticProps } from "next";
import type { Props } from "../text";

export { Text as default } from "../text";

export const getStaticProps: GetStaticProps<Props> = async () => ({
  props: { text: await readFile("content/news.txt", "utf8") },
  revalidate: 3600,
});
