import type { Input } from './stage.js';

const BORROWS = Symbol('borrows');

/**
 * Marks a `frame` that keeps no view of its input and returns all that it takes. Only such a stage
 * is given borrowed bytes, since any other is promised that they stay as they are.
 */
export function borrowing<To>(frame: (input: Input) => To): (input: Input) => To {
  return Object.assign(frame, { [BORROWS]: true });
}

export const isBorrowing = (frame: object | undefined): boolean =>
  frame !== undefined && BORROWS in frame;
