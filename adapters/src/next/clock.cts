/** When this process started, in milliseconds. */
export const processStart = performance.timeOrigin;

/** The clock of Next.js's caches. Date.now() would do, but reading it makes a prerender dynamic. */
export function now(): number {
  return processStart + performance.now();
}
