import { checkInteger } from '../sys/arguments.js';
import { codedError, type CodedError } from '../sys/errors.js';

export const MIB = 1024 * 1024;

/** Room to double a buffer of this size, or to make a string of it, exists on every Node. */
const MAX_FRAME = 500 * MIB;

export function checkMaxLength(value: unknown): number {
  return checkInteger(value, 'maxLength', 0, MAX_FRAME);
}

export function frameTooLong(
  what: string,
  maxLength: number,
  advice = 'Raise maxLength if it may be.',
): CodedError {
  const message = `${what} is longer than the limit of ${maxLength} bytes. ${advice}`;
  return codedError('ERR_FRAME_TOO_LONG', message);
}

export function frameTruncated(unread: number): CodedError {
  const message = `The data ended inside a frame, after ${unread} of its bytes.`;
  return codedError('ERR_FRAME_TRUNCATED', message);
}
