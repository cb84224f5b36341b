// A static page.
import type { ReactNode } from "react";

export default function Home(): ReactNode {
  return <p>Welcome.</p>;
}
