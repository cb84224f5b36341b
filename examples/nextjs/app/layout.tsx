import Link from "next/link";
import type { ReactNode } from "react";
import "./style.css";

export const metadata = { title: "Next.js behind regen" };

export default function Layout({ children }: { children: ReactNode }): ReactNode {
  return (
    <html lang="en">
      <body>
        <nav>
          <Link href="/">Home</Link>
          <Link href="/news">News</Link>
          <Link href="/about">About</Link>
          <Link href="/likes">Likes</Link>
          <Link href="/account">Account</Link>
        </nav>
        <main>{children}</main>
      </body>
    </html>
  );
}
