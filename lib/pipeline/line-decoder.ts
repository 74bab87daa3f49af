import { codedError } from '../sys/errors.js';
import { AsciiLines } from './ascii-lines.js';
import { DelimiterSearch, leastLength } from './delimiter-search.js';
import { frameTooLong } from './frame-errors.js';
import type { Input } from './stage.js';
import { decodeLoosely, type TextEncoding } from './text-encoding.js';

export interface LineRules {
  readonly encoding: TextEncoding;
  readonly maxLength: number;
  readonly fatal: boolean;
}

/** Cuts one connection's bytes into lines. */
export class LineDecoder {
  readonly #rules: LineRules;
  readonly #search: DelimiterSearch;
  #count = 0;
  #isPastMark = false;
  #ascii: AsciiLines | undefined;

  constructor(rules: LineRules) {
    this.#rules = rules;
    this.#search = new DelimiterSearch(rules.encoding.lf, rules.encoding.lf.length);
  }

  next(input: Input): string | undefined {
    const ascii =
      this.#ascii?.input === input ? this.#ascii : (this.#ascii = new AsciiLines(input));
    if (ascii.left > 0) return this.#fromRun(ascii);
    if (!this.#isPastMark && !this.#passMark(input)) return undefined;

    const { lf, crlf } = this.#rules.encoding;
    const end = this.#search.find(input);
    if (end >= 0) {
      if (lf.length === 1 && ascii.start(end + 1)) return this.#fromRun(ascii);
      const bytes = input.peek().subarray(0, end + lf.length);
      const hasCr = end >= lf.length && bytes.subarray(-crlf.length).equals(crlf);
      return this.#take(input, hasCr ? end - lf.length : end, bytes.length);
    }
    if (input.ended) return input.length > 0 ? this.#take(input, input.length) : undefined;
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

  #fromRun(ascii: AsciiLines): string {
    const line = ascii.peek();
    this.#checkLength(line.length);
    this.#count++;
    ascii.skip();
    return line;
  }

  /** `size` counts the line's ending too. */
  #take(input: Input, length: number, size = length): string {
    const line = this.#decode(input.peek().subarray(0, length));
    input.skip(size);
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
