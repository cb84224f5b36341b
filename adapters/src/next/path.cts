/** Spells a path so that regen takes it. It returns nothing for one that regen never would, and so has no page for. */
export function regenPath(path: string): string[] {
  const spelled = path.replace(/[^!-~]+|[*?#]/g, (text) => Buffer.from(text).toString("hex").toUpperCase().replace(/../g, "%$&"));
  const dotSegment = /(\/|\\|%2f|%5c)(\.|%2e){1,2}($|\/|\\|%2f|%5c)/i;
  // regen's limit is 8,192 bytes, once it has encoded what is left.
  const size = spelled.length + 2 * (spelled.match(/["<>\\^`{|}]|%(?![0-9a-f]{2})/gi)?.length ?? 0);
  return spelled.startsWith("/") && size <= 8192 && !dotSegment.test(spelled) ? [spelled] : [];
}
