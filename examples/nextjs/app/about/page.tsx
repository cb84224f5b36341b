// A static page that changes only when it is purged, and has a draft.
import { draftMode } from "next/headers";
import type { ReactNode } from "react";
import { read } from "../content";

export default async function About(): Promise<ReactNode> {
  const draft = await draftMode();
  return <p>{await read(draft.isEnabled ? "about.draft" : "about")}</p>;
}
