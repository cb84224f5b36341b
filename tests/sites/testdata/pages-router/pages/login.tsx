import type { GetStaticProps } from "next";
import type { Props } from "../text";

export { Text as default } from "../text";

export const getStaticProps: GetStaticProps<Props> = () => ({ props: { text: "Please sign in." }, revalidate: 1 });
