import type { GetStaticPaths, GetStaticProps } from "next";
import type { Props } from "../../text";

export { Text as default } from "../../text";

export const getStaticPaths: GetStaticPaths = () => ({ paths: [], fallback: "blocking" });

export const getStaticProps: GetStaticProps<Props> = () => ({ props: { text: "For members only." }, revalidate: 60 });
