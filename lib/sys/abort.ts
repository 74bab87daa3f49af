import { abortError } from './errors.js';

/** Passes on an AbortError if the signal aborts from now on. Returns what stops listening. */
export function onAbort(signal: AbortSignal, onAborted: (error: Error) => void): () => void {
  const listener = (): void => {
    onAborted(abortError(signal));
  };
  signal.addEventListener('abort', listener);
  return () => {
    signal.removeEventListener('abort', listener);
  };
}
