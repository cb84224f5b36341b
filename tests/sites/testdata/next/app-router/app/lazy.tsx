"use client";
import { type ReactNode, useState } from "react";

export function Lazy(): ReactNode {
  const [text, setText] = useState("More");
  return <p id="lazy" onClick={() => void import("./more").then(({ more }) => setText(more))}>{text}</p>;
}
