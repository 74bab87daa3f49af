import { native } from '../sys/addon.js';
import { threads } from '../sys/builtins.js';

// All of a thread's connections read into one slab, so an idle one owns no buffer.
const SLAB_SIZE = 256 * 1024;
const MAX_READ = 64 * 1024;
const MIN_READ = 32 * 1024;

/** Smaller chunks are copied out, so that keeping a few bytes does not keep a whole slab. */
const MIN_SHARED = 4 * 1024;

let slab = Buffer.alloc(0);
let used = 0;

function renew(): void {
  slab = Buffer.allocUnsafeSlow(SLAB_SIZE);
  used = 0;
  // Like Node's own pool: posting one chunk to a worker must not take the others with it.
  threads().markAsUntransferable(slab.buffer);
}

/** Makes one read, and returns its count or a negative errno. `takeChunk` has the bytes. */
export function readChunk(fd: number): number {
  if (slab.length - used < MIN_READ) renew();
  return native.recv(fd, slab, used, Math.min(slab.length - used, MAX_READ));
}

/** A borrowed chunk is overwritten by the next read. */
export function takeChunk(length: number, borrowed: boolean): Buffer {
  const view = slab.subarray(used, used + length);
  if (borrowed) return view;
  if (length < MIN_SHARED) {
    const copy = Buffer.allocUnsafe(length);
    copy.set(view);
    return copy;
  }
  used += (length + 7) & ~7;
  return view;
}
