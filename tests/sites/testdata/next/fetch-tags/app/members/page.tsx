import type { ReactNode } from "react";

export default function Members(): ReactNode {
  return <p>For members only.</p>;
}
