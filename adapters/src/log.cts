/** Writes one line to the server's standard error. */
export function log(message: string): void {
  console.error(`regen: ${message}`);
}

/** Says in a few words what was thrown. */
export function reason(error: unknown): string {
  // A refusal on each of a name's addresses has a code and no message.
  return error instanceof Error ? error.message || ((error as NodeJS.ErrnoException).code ?? error.name) : String(error);
}
