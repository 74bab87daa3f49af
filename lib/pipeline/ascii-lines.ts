import type { Input } from './stage.js';
import { isAscii } from './text-encoding.js';

const LF = 0x0a;
const CR = 0x0d;

/** How much is checked at once. */
const MAX_RUN = 8 * 1024;
/** How much is decoded at once. V8 keeps a block alive for as long as a line cut from it. */
const MAX_BLOCK = 256;

/**
 * The fast way through a run of short ASCII lines, which decodes several in one call. A character
 * is a byte there, so the input still advances a line at a time, and the stage can be removed at
 * any of them.
 */
export class AsciiLines {
  readonly input: Input;
  /** Bytes at the front of the input that are whole ASCII lines. */
  left = 0;
  /** Bytes that were found not to be, and are not looked at again. */
  #mixed = 0;
  #block = '';
  #at = 0;
  /** Of the line that was peeked at, with its ending. */
  #size = 0;

  constructor(input: Input) {
    this.input = input;
  }

  /** Looks for a run. If there is none, the caller must take the first line, of `size` bytes. */
  start(size: number): boolean {
    if (this.#mixed <= 0 && size <= MAX_RUN) {
      const bytes = this.input.peek();
      const run = bytes.subarray(0, bytes.lastIndexOf(LF, MAX_RUN) + 1);
      if (isAscii(run)) this.left = run.length;
      else this.#mixed = run.length;
    }
    if (this.left === 0) this.#mixed -= size;
    return this.left > 0;
  }

  /** The next line, which stays in the input until `skip`. Only while some bytes are `left`. */
  peek(): string {
    let end = this.#block.indexOf('\n', this.#at);
    if (end < 0) end = this.#decodeBlock();
    const block = this.#block;
    const start = this.#at;
    this.#size = end + 1 - start;
    return block.slice(start, end > start && block.charCodeAt(end - 1) === CR ? end - 1 : end);
  }

  skip(): void {
    const size = this.#size;
    this.input.skip(size);
    this.left -= size;
    this.#at += size;
    if (this.#at === this.#block.length) this.#block = '';
  }

  /** Returns where the block's first line ends. */
  #decodeBlock(): number {
    const bytes = this.input.peek();
    this.#at = 0;
    this.#block = bytes.toString('latin1', 0, Math.min(this.left, MAX_BLOCK));
    const end = this.#block.indexOf('\n');
    if (end >= 0) return end;
    this.#block = bytes.toString('latin1', 0, bytes.indexOf(LF, MAX_BLOCK) + 1);
    return this.#block.length - 1;
  }
}
