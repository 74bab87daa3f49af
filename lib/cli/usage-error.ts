/** A wrong command line. */
export class UsageError extends Error {}

export function wrongValue(flag: string, wanted: string, text: string): UsageError {
  return new UsageError(`--${flag} takes ${wanted}, not ${JSON.stringify(text)}.`);
}
