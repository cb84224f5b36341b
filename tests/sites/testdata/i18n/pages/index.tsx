import type { GetStaticProps } from "next";
import type { ReactElement } from "react";

type Props = { greeting: string };

export const getStaticProps: GetStaticProps<Props> = ({ locale }) => ({
  props: { greeting: locale === "de" ? "Guten Tag." : "Good day." },
  revalidate: 3600,
});

export default function Home({ greeting }: Props): ReactElement {
  return <main>{greeting}</main>;
}
