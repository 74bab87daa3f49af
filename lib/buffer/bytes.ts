import { invalidType, invalidUse } from '../sys/errors.js';
import { ByteBuffer, isUint8Array, type Bytes } from './byte-buffer.js';

// The global is a getter, which each message would otherwise call several times.
const { Buffer } = globalThis;

/** The bytes that a transfer may use. A ByteBuffer's position stays until `advance`. */
export function viewOf(bytes: unknown, name: string, expected = 'a ByteBuffer'): Uint8Array {
  if (!isUint8Array(bytes)) {
    if (bytes instanceof ByteBuffer) return bytes.view();
    throw invalidType(name, `${expected}, a Buffer or a Uint8Array`, bytes);
  }
  if (bytes.length === 0 && isUnusable(bytes)) {
    throw invalidUse(`The memory of ${name} has been transferred or has shrunk.`);
  }
  return bytes;
}

/** A view whose memory is gone has length 0, and only its methods tell it from an empty one. */
function isUnusable(empty: Uint8Array): boolean {
  try {
    empty.at(0);
    return false;
  } catch {
    return true;
  }
}

/** The views that are not empty, for a scattering read or a gathering write. */
export function viewsOf(list: Bytes | readonly Bytes[], name: string): Uint8Array[] {
  const views = [];
  let first: ByteBuffer | undefined;
  let seen: Set<ByteBuffer> | undefined;
  for (const item of listOf(list)) {
    if (item instanceof ByteBuffer) {
      if (first && (seen ??= new Set([first])).has(item)) {
        throw invalidUse(`${name} holds one ByteBuffer twice, and it has only one position.`);
      }
      seen?.add(item);
      first ??= item;
    }
    const view = viewOf(item, name);
    if (view.length > 0) views.push(view);
  }
  return views;
}

/** Moves the positions of the ByteBuffers past the first `count` bytes. */
export function advance(list: Bytes | readonly Bytes[], count: number): void {
  for (const item of listOf(list)) {
    if (item instanceof ByteBuffer) {
      const used = Math.min(count, item.remaining());
      item.position(item.position() + used);
      count -= used;
    } else {
      count -= Math.min(count, item.length);
    }
  }
}

/** All the bytes of a message, as a Buffer. A ByteBuffer is drained. */
export function takeBytes(message: unknown, name: string): Buffer {
  if (typeof message === 'string') return Buffer.from(message);
  const view = viewOf(message, name, 'a string, a ByteBuffer');
  if (message instanceof ByteBuffer) message.position(message.limit());
  return Buffer.isBuffer(view) ? view : Buffer.from(view.buffer, view.byteOffset, view.length);
}

/**
 * A copy with memory of its own. `Buffer.from` would put a small one in Node's pool, where it keeps
 * its neighbours alive, shows them through `.buffer`, and is lost if one of them is transferred.
 */
export function copyOf(bytes: Uint8Array): Buffer {
  const copy = Buffer.allocUnsafeSlow(bytes.length);
  copy.set(bytes);
  return copy;
}

/** Whether keeping `used` bytes of a buffer of this `size` alive is worse than copying them out. */
export const isMostlyUnused = (used: number, size: number): boolean => used * 4 + 256 < size;

function listOf(list: Bytes | readonly Bytes[]): readonly Bytes[] {
  return Array.isArray(list) ? (list as readonly Bytes[]) : [list as Bytes];
}
