import type { GetStaticProps } from "next";
import { Page } from "../page";

export default Page;
export const getStaticProps: GetStaticProps = () => ({ props: { text: "For members only." } });
