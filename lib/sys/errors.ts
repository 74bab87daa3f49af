import { util } from './builtins.js';
import { nodeRealm } from './realm.js';
import { nextTick } from './scheduling.js';

export type CodedError = Error & { code: string };

export function codedError(
  code: string,
  message: string,
  options?: ErrorOptions,
  Kind: ErrorConstructor = Error,
): CodedError {
  return Object.assign(new Kind(message, options), { code });
}

/** A short description of a value, which runs none of the value's own code. */
function describe(value: unknown): string {
  if (typeof value === 'function') return 'a function';
  if (typeof value !== 'object' || value === null) {
    return util().inspect(value, { maxStringLength: 40 });
  }
  if (util().types.isPromise(value)) return 'a promise';
  if (util().types.isProxy(value)) return 'a proxy';
  return Array.isArray(value) ? 'an array' : 'an object';
}

function wrong(name: string, expected: string, value: unknown): string {
  return `${name} must be ${expected}, but it is ${describe(value)}.`;
}

export function invalidType(name: string, expected: string, value: unknown): CodedError {
  return codedError('ERR_INVALID_ARG_TYPE', wrong(name, expected, value), undefined, TypeError);
}

export function invalidValue(name: string, expected: string, value: unknown): CodedError {
  return invalidUse(wrong(name, expected, value));
}

/** An argument of the right type that can't be used, for a reason that takes a sentence. */
export function invalidUse(message: string): CodedError {
  return codedError('ERR_INVALID_ARG_VALUE', message, undefined, TypeError);
}

export function outOfRange(name: string, expected: string, value: unknown): CodedError {
  return codedError('ERR_OUT_OF_RANGE', wrong(name, expected, value), undefined, RangeError);
}

export function abortError(signal: AbortSignal): CodedError {
  const error = codedError('ABORT_ERR', 'The operation was aborted.', { cause: signal.reason });
  error.name = 'AbortError';
  return error;
}

/** Also true of one from another realm. */
export function isError(value: unknown): value is Error {
  try {
    // A DOMException, or an error from a worker, is one only by its prototype.
    return (
      value instanceof Error ||
      util().types.isNativeError(value) ||
      value instanceof nodeRealm.Error
    );
  } catch {
    return false; // A proxy can throw from instanceof.
  }
}

/** JavaScript can throw anything, and callbacks are promised an Error. */
export function asError(thrown: unknown): Error {
  if (isError(thrown)) return thrown;
  return new Error(`A callback threw ${describe(thrown)}.`, { cause: thrown });
}

/** Makes it an uncaught exception, without unwinding the caller. */
export function throwUncaught(error: unknown): void {
  nextTick(() => {
    throw error;
  });
}
