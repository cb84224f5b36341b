import type { ReactNode } from "react";
import { Nav } from "../nav";

export default function Layout({ children }: { children: ReactNode }): ReactNode {
  return (
    <html lang="en">
      <body data-build={process.env.NEXT_PUBLIC_BUILD}>
        <Nav />
        <main>{children}</main>
      </body>
    </html>
  );
}
