import type { EventLoop } from '../reactor/event-loop.js';
import { threads } from '../sys/builtins.js';
import { JOB_WORDS } from '../sys/native.js';
import type { BatchCalls } from './batch-calls.js';

export interface Reader {
  /** The descriptor to read now, or -1 if it should not be read after all. */
  fdToRead(): number;
  /** Whether a chunk may be one that the next batch overwrites. */
  borrows(): boolean;
  /** Gets a chunk, 0 for the end of data, or a negative errno. It must run none of the user's code. */
  hold(result: Buffer | number): void;
  /** Passes on what it holds. */
  deliver(): void;
}

const READ_SIZE = 64 * 1024;
/** Each read needs room to be a full one, so with no more than that a batch would end after one. */
const MIN_ROOM = READ_SIZE + 32 * 1024;
const SLAB_SIZE = MIN_ROOM + 192 * 1024;
const MAX_BATCH = 256;

/** Smaller chunks are copied out, so that keeping a few bytes does not keep a whole slab. */
const MIN_SHARED = 4 * 1024;

/**
 * A round's reads are made together, in one call, and only then does any handler run. They all go
 * into one slab, so an idle connection owns no buffer.
 */
export class ReadBatch {
  readonly #loop: EventLoop;
  readonly #calls: BatchCalls;
  readonly #jobs = new Int32Array(MAX_BATCH * JOB_WORDS);
  #slab = Buffer.alloc(0);
  /** The slab's bytes before this belong to handlers. */
  #given = 0;
  #waiting: Reader[] = [];

  constructor(loop: EventLoop, calls: BatchCalls) {
    this.#loop = loop;
    this.#calls = calls;
  }

  readAtEndOfRound(reader: Reader): void {
    if (this.#waiting.push(reader) === 1) this.#loop.atEndOfRound(this.#readWaiting);
  }

  readNow(reader: Reader): void {
    this.#readFrom([reader], 0);
  }

  readonly #readWaiting = (): void => {
    const readers = this.#waiting;
    this.#waiting = [];
    for (let next = 0; next < readers.length;) next = this.#readFrom(readers, next);
  };

  /** Reads for as many as the slab has room for, from `start` on. Returns where it stopped. */
  #readFrom(readers: readonly Reader[], start: number): number {
    if (this.#slab.length - this.#given < MIN_ROOM) {
      this.#slab = Buffer.allocUnsafeSlow(SLAB_SIZE);
      this.#given = 0;
      // Like Node's own pool: posting one chunk to a worker must not take the others with it.
      threads().markAsUntransferable(this.#slab.buffer);
    }
    const jobs = this.#jobs;
    let count = 0;
    for (; count < MAX_BATCH && start + count < readers.length; count++) {
      const fd = (readers[start + count] as Reader).fdToRead();
      if (fd < 0) break;
      jobs[count * JOB_WORDS] = fd;
      jobs[count * JOB_WORDS + 2] = READ_SIZE;
    }
    if (count === 0) return start + 1;

    count = this.#calls.receiveEach(jobs, count, this.#slab, this.#given);
    for (let index = 0; index < count; index++) {
      const reader = readers[start + index] as Reader;
      const offset = jobs[index * JOB_WORDS + 1] as number;
      const result = jobs[index * JOB_WORDS + 2] as number;
      reader.hold(result > 0 ? this.#chunkAt(offset, result, reader.borrows()) : result);
    }
    for (let index = 0; index < count; index++) (readers[start + index] as Reader).deliver();
    return start + count;
  }

  #chunkAt(offset: number, length: number, isBorrowed: boolean): Buffer {
    const view = this.#slab.subarray(offset, offset + length);
    if (isBorrowed) return view;
    if (length >= MIN_SHARED) {
      this.#given = (offset + length + 7) & ~7;
      return view;
    }
    const copy = Buffer.allocUnsafe(length);
    copy.set(view);
    return copy;
  }
}
