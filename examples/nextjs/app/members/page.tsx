// A static page behind a login, which proxy.ts checks. Next.js still sends it with s-maxage.
import type { ReactNode } from "react";

export default function Members(): ReactNode {
  return <p>For members only.</p>;
}
