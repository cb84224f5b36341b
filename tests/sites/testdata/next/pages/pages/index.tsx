import { Page, propsOf } from "../page";

export default Page;
export const getStaticProps = propsOf("news");
