import { takeBytes } from '../buffer/bytes.js';
import { asError, codedError, invalidUse, invalidValue } from '../sys/errors.js';
import type { Codec, Frame, Stage } from './stage.js';
import { isUtf8 } from './text-encoding.js';

const BLANK = /^[ \t\r\n]*$/;

function invalidJson(reason: string, cause?: unknown): Error {
  return codedError('ERR_INVALID_JSON', `A message is not JSON: ${reason}`, { cause }, SyntaxError);
}

function decode(message: string | Frame): unknown {
  const bytes = typeof message === 'string' ? undefined : takeBytes(message, "json()'s input");
  if (bytes && !isUtf8(bytes)) throw invalidJson('it is not valid UTF-8.');
  const text = bytes ? bytes.toString().replace(/^\ufeff/, '') : (message as string);
  try {
    return JSON.parse(text);
  } catch (error) {
    if (BLANK.test(text)) return undefined;
    throw invalidJson(asError(error).message, error);
  }
}

/** Whether JSON.stringify would silently turn a value into null or {}, or leave it out. */
function isLost(value: unknown, holder: unknown): boolean {
  switch (typeof value) {
    case 'string':
    case 'boolean':
      return false;
    case 'number':
      return !Number.isFinite(value);
    case 'object':
      return value instanceof Map || value instanceof Set;
    case 'undefined':
      return Array.isArray(holder); // A property that is left out reads back as undefined.
    default:
      return true;
  }
}

function refuseLosses(this: unknown, key: string, value: unknown): unknown {
  if (!isLost(value, this)) return value;
  throw invalidValue(key === '' ? 'The message' : `"${key}"`, 'a JSON value', value);
}

function encode(message: unknown): string {
  let text: string | undefined;
  try {
    text = JSON.stringify(message, refuseLosses);
  } catch (error) {
    if (typeof error === 'object' && error && 'code' in error) throw error;
    throw invalidUse(`The message can't be JSON: ${asError(error).message}`);
  }
  if (typeof text !== 'string') throw invalidValue('The message', 'a JSON value', message);
  return text;
}

const codec: Codec<string | Frame, unknown, unknown, string> = { decode, encode };

/**
 * One JSON value in each frame, so it follows a framing stage such as `lines`. Blank frames are
 * skipped. `In` and `Out` are your word for the values' types: nothing checks them at run time.
 */
export function json<In = unknown, Out = In>(): Stage<string | Frame, In, Out, string> {
  return () => codec as Codec<string | Frame, In, Out, string>;
}
