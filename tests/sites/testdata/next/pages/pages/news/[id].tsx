import type { GetStaticPaths } from "next";
import { Page, propsOf } from "../../page";

export default Page;
export const getStaticProps = propsOf("news");
export const getStaticPaths: GetStaticPaths = () => ({ paths: ["/news/a", "/news/b", "/news/c"], fallback: false });
