// The arguments that may follow the buffers of a read or a write.
import { checkInteger } from '../sys/arguments.js';
import { invalidUse } from '../sys/errors.js';
import { ByteBuffer, isUint8Array, type Bytes } from './byte-buffer.js';

/** Whether this third argument is the collection that `forEach` or `map` gives its callback. */
export const isCollection = (third: unknown): boolean =>
  typeof third === 'object' && third !== null;

/**
 * The buffers that Java's `offset` and `length` choose. Only numbers count, since a method that is
 * used as a callback gets whatever its caller passes.
 */
export function chosenOf(
  bytes: Bytes | readonly Bytes[],
  offset: unknown,
  length: unknown,
): Bytes | readonly Bytes[] {
  if (typeof length === 'number') checkInteger(offset, 'offset', 0);
  if (typeof offset !== 'number' || isCollection(length)) return bytes;
  if (Array.isArray(bytes)) {
    const start = checkInteger(offset, 'offset', 0, bytes.length);
    if (start === 0 && length === undefined) return bytes as readonly Bytes[];
    const count = checkInteger(length, 'length', 0, bytes.length - start);
    return (bytes as readonly Bytes[]).slice(start, start + count);
  }
  if (offset === 0 && (typeof length !== 'number' || length === sizeOf(bytes))) return bytes;
  throw invalidUse(
    'An offset and a length choose among an array of buffers. ' +
      'For a part of one buffer, use subarray(start, end) or ByteBuffer.wrap(bytes, offset, length).',
  );
}

/** As in Java, a range of no buffers is no message, where an empty buffer is an empty one. */
export const choosesNone = (bytes: unknown, length: unknown): boolean =>
  length === 0 && Array.isArray(bytes);

function sizeOf(bytes: unknown): number | undefined {
  if (bytes instanceof ByteBuffer) return bytes.remaining();
  return isUint8Array(bytes) ? bytes.length : undefined;
}
