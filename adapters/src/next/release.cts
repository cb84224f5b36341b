import { randomBytes } from "node:crypto";

export const releaseHeader = "Regen-Release";

/** Returns an id such as 2026-05-04T09.30.00Z_1f2e3d4c, as headers() gives colons a meaning. */
export function newRelease(): string {
  return `${new Date().toISOString().replace(/\.\d+/, "")}_${randomBytes(4).toString("hex")}`.replaceAll(":", ".");
}

/** Returns when a release was built, in milliseconds. */
export function builtAt(release: string): number {
  return Date.parse(release.replace(/_.*/, "").replaceAll(".", ":"));
}

export function releaseHeaders(release: string): Record<string, string> {
  return { [releaseHeader]: release, "Regen-Adapter": "next" };
}
