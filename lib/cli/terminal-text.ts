import type { Stage } from '../index.js';

// Telnet's commands (RFC 854).
const IAC = 255;
const WILL = 251;
const SB = 250;
const SE = 240;

/** Drops the commands that a telnet client mixes into the text. Byte 255 is never UTF-8. */
export const withoutTelnetCommands: Stage<
  Buffer,
  Buffer,
  string | Buffer,
  string | Buffer
> = () => {
  let state: 'text' | 'command' | 'option' | 'sub' | 'sub-command' = 'text';
  const isText = (byte: number): boolean => {
    if (state === 'text' && byte !== IAC) return true;
    if (state === 'text') state = 'command';
    else if (state === 'command' && byte === SB) state = 'sub';
    else if (state === 'command') state = byte >= WILL && byte !== IAC ? 'option' : 'text';
    else if (state === 'sub') state = byte === IAC ? 'sub-command' : 'sub';
    else state = state === 'sub-command' && byte !== SE ? 'sub' : 'text';
    return false;
  };
  return {
    decode: (chunk) =>
      state === 'text' && !chunk.includes(IAC) ? chunk : Buffer.from(chunk.filter(isText)),
  };
};

// Colours, arrow keys and the like. Node's stripVTControlCharacters takes text with them before a BEL.
// eslint-disable-next-line no-control-regex
const CONTROL_SEQUENCE = /(?:\x1b\[|\x9b)[0-?]*[ -/]*[@-~]/g;

/** Text that can't move the cursor, ring the bell or reorder itself on someone else's terminal. */
export function printable(line: string): string {
  return line
    .replace(CONTROL_SEQUENCE, '')
    .replaceAll('\t', ' ')
    .replace(/[\p{Cc}\p{Bidi_Control}\u2028\u2029\ufeff]/gu, '');
}
