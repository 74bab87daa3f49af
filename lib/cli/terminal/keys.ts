import type { Stage } from '../../index.js';

/** Bytes for the device, or the capital of the key that followed the escape key. */
export type Typed = Buffer | string;

const CONTROL = 0x40;

/** Picks commands out of what is typed. A command's key is the same with Ctrl, Shift or neither. */
export function commandsAfter(escapeKey: string): Stage<Buffer, Typed, Buffer, Buffer> {
  const escape = escapeKey.charCodeAt(0) ^ CONTROL;
  return () => ({
    frame(input) {
      const at = input.indexOf(escape);
      if (at !== 0) return input.length === 0 ? undefined : input.take(at < 0 ? input.length : at);
      if (input.length < 2) return undefined;
      const key = input.take(2).readUInt8(1);
      if (key === escape) return Buffer.of(escape);
      return String.fromCharCode(key < 0x20 ? key ^ CONTROL : key).toUpperCase();
    },
  });
}
