import { createHash } from "node:crypto";

const maxTagBytes = 256;

/**
 * Returns the name that regen knows a framework's tag by, for headers and
 * purges alike. A plain tag is its own name. In any other, what a header's list
 * can't hold is percent-encoded, and a name that is too long is hashed.
 */
export function tagName(tag: string): string {
  const name = tag.replace(/[^ -~]+|,|^ | $/g, (text) => Buffer.from(text).toString("hex").toUpperCase().replace(/../g, "%$&"));
  return name.length > 0 && name.length <= maxTagBytes ? name : `sha256:${createHash("sha256").update(name).digest("hex")}`;
}
