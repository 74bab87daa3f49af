import { isUint8Array } from '../buffer/byte-buffer.js';
import { checkInteger } from '../sys/arguments.js';
import { invalidType } from '../sys/errors.js';
import type { Input } from './stage.js';

const EMPTY = Buffer.alloc(0);

/**
 * A framing stage's input. It reads from a chunk as it came, and copies only when a frame spans
 * chunks. It never writes over bytes that it has given out, so a frame needs no copy of its own.
 */
export class ByteQueue implements Input {
  ended = false;
  #bytes: Buffer = EMPTY;
  #start = 0;
  #end = 0;

  get length(): number {
    return this.#end - this.#start;
  }

  /** Static, because the stage holds the queue itself and may only take from it. */
  static push(queue: ByteQueue, chunk: Buffer): void {
    queue.#push(chunk);
  }

  #push(chunk: Buffer): void {
    const { length } = this;
    if (length === 0) {
      this.#bytes = chunk;
      this.#start = 0;
      this.#end = chunk.length;
      return;
    }
    if (this.#end + chunk.length > this.#bytes.length) {
      // Doubling keeps the copying linear in a frame's size, however small its pieces are.
      const grown = Buffer.allocUnsafe(length * 2 + chunk.length);
      this.#bytes.copy(grown, 0, this.#start, this.#end);
      this.#bytes = grown;
      this.#start = 0;
      this.#end = length;
    }
    this.#bytes.set(chunk, this.#end);
    this.#end += chunk.length;
  }

  peek(): Buffer {
    return this.#bytes.subarray(this.#start, this.#end);
  }

  indexOf(value: number | Uint8Array, from = 0): number {
    if (typeof value !== 'number' && !isUint8Array(value)) {
      throw invalidType('value', 'a byte or a Uint8Array', value);
    }
    return this.peek().indexOf(value, checkInteger(from, 'from', 0, Number.MAX_SAFE_INTEGER));
  }

  take(count: number): Buffer {
    const bytes = this.#bytes;
    const start = this.#start;
    this.skip(count);
    return bytes.subarray(start, start + count);
  }

  skip(count: number): void {
    this.#start += checkInteger(count, 'count', 0, this.length);
    if (this.#start < this.#end) return;
    // An idle connection holds no buffer.
    this.#bytes = EMPTY;
    this.#start = this.#end = 0;
  }
}
