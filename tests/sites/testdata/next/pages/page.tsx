import type { GetStaticProps } from "next";
import type { ReactNode } from "react";
import { read } from "./cms";
import { Nav } from "./nav";

type Props = { text: string };

export function Page({ text }: Props): ReactNode {
  return <><Nav /><main><p>{text}</p></main></>;
}

export function propsOf(name: string): GetStaticProps<Props> {
  return async () => {
    const text = await read(name);
    return text.startsWith("unwritten") ? { notFound: true } : { props: { text } };
  };
}
