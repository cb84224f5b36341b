import Link from "next/link";
import type { ReactNode } from "react";

export function Nav(): ReactNode {
  return <nav>{["/", "/news/a", "/news/b", "/news/c"].map((path) => <Link key={path} href={path}>{path} </Link>)}</nav>;
}
