import { codedError } from '../sys/errors.js';
import { DelimiterSearch, leastLength } from './delimiter-search.js';
import { frameTooLong } from './frame-errors.js';
import type { Input } from './stage.js';
import { decodeLoosely, isAscii, type TextEncoding } from './text-encoding.js';

export interface LineRules {
  readonly encoding: TextEncoding;
  readonly maxLength: number;
  readonly fatal: boolean;
}

const LF = 0x0a;
const CR = 0x0d;

/** A line that is kept keeps its block alive, so blocks stay small. */
const MAX_BLOCK = 8 * 1024;

/** Cuts one connection's bytes into lines. */
export class LineDecoder {
  readonly #rules: LineRules;
  readonly #search: DelimiterSearch;
  #count = 0;
  #isPastMark = false;
  /**
   * Whole ASCII lines at the front of the input, decoded in one call. A character is a byte there,
   * so the input still advances a line at a time, and the stage can be removed at any of them.
   */
  #block = '';
  #at = 0;
  #blockInput: Input | undefined;
  /** Bytes that were found not to be all ASCII, and are decoded line by line. */
  #mixed = 0;

  constructor(rules: LineRules) {
    this.#rules = rules;
    this.#search = new DelimiterSearch(rules.encoding.lf, rules.encoding.lf.length);
  }

  next(input: Input): string | undefined {
    if (this.#block !== '' && input === this.#blockInput) return this.#fromBlock(input);
    if (!this.#isPastMark && !this.#passMark(input)) return undefined;

    const { lf, crlf } = this.#rules.encoding;
    const end = this.#search.find(input);
    if (end >= 0 && this.#startBlock(input, end)) return this.#fromBlock(input);
    if (end >= 0) {
      const bytes = input.take(end + lf.length);
      this.#mixed -= bytes.length;
      const hasCr = end >= lf.length && bytes.subarray(-crlf.length).equals(crlf);
      return this.#decode(bytes.subarray(0, hasCr ? end - lf.length : end));
    }
    if (input.ended) return input.length > 0 ? this.#decode(input.take(input.length)) : undefined;
    if (input.length > this.#rules.maxLength) {
      const bytes = input.peek();
      this.#checkLength(Math.min(leastLength(bytes, crlf), leastLength(bytes, lf)));
    }
    return undefined;
  }

  /** Returns false while the bytes so far could be the start of a byte-order mark. */
  #passMark(input: Input): boolean {
    const { mark } = this.#rules.encoding;
    const start = input.peek().subarray(0, mark.length);
    const isMark = start.equals(mark.subarray(0, start.length));
    if (isMark && start.length < mark.length && !input.ended) return false;
    if (isMark && start.length === mark.length) input.skip(mark.length);
    this.#isPastMark = true;
    return true;
  }

  #startBlock(input: Input, firstEnd: number): boolean {
    if (this.#mixed > 0 || firstEnd >= MAX_BLOCK || this.#rules.encoding.lf.length > 1)
      return false;
    const bytes = input.peek();
    const block = bytes.subarray(0, bytes.lastIndexOf(LF, MAX_BLOCK) + 1);
    this.#block = isAscii(block) ? block.toString('latin1') : '';
    this.#blockInput = input;
    this.#at = 0;
    if (this.#block === '') this.#mixed = block.length;
    return this.#block !== '';
  }

  #fromBlock(input: Input): string {
    const block = this.#block;
    const start = this.#at;
    const end = block.indexOf('\n', start);
    const line = block.slice(
      start,
      end > start && block.charCodeAt(end - 1) === CR ? end - 1 : end,
    );
    this.#checkLength(line.length);
    this.#count++;
    input.skip(end + 1 - start);
    this.#at = end + 1;
    if (this.#at === block.length) this.#block = '';
    return line;
  }

  #decode(bytes: Buffer): string {
    const { encoding, fatal } = this.#rules;
    this.#checkLength(bytes.length);
    this.#count++;
    const text = encoding.decode(bytes);
    if (text !== undefined) return text;
    if (!fatal) return decodeLoosely(bytes, encoding);

    const isUtf16 = this.#count === 1 && bytes[0] === 0xff && bytes[1] === 0xfe;
    const start = JSON.stringify(decodeLoosely(bytes.subarray(0, 60), encoding));
    throw codedError(
      'ERR_INVALID_TEXT',
      `Line ${this.#count} is not valid ${encoding.name}: ${start}. Give lines() the peer's ` +
        `encoding, such as '${isUtf16 ? 'utf16le' : 'latin1'}', or fatal: false to replace bad bytes.`,
    );
  }

  #checkLength(length: number): void {
    const { maxLength } = this.#rules;
    if (length > maxLength) throw frameTooLong(`Line ${this.#count + 1}`, maxLength);
  }
}
