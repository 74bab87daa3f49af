// write() and then process.exit() works with node:net, and so does a write in an exit listener.

export interface Exiting {
  isOpen(): boolean;
  /** No round will follow, so send what waits, and from now on send at once. */
  exit(): void;
}

/** This thread's batches. One listener serves them all, since Node warns of more than ten. */
let batches: Exiting[] | undefined;

export function onExit(batch: Exiting): void {
  if (!batches) {
    // First, since a listener that throws or exits ends the rest.
    process.prependListener('exit', () => {
      for (const each of batches ?? []) each.exit();
    });
  }
  batches = [...(batches ?? []).filter((each) => each.isOpen()), batch];
}
