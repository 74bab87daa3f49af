import type { Settings } from './settings.js';

/** The promises that a graceful close waits for. A session has one of these only while it has any. */
export class Pending {
  promises = 0;
  /** Those of them that `data` returned, and the bytes of their messages. */
  calls = 0;
  bytes = 0;
  /** A bound that a wrapper keeps by itself, and that the user chose. */
  allowedCalls = 0;

  isFull({ maxPendingCalls, maxPendingBytes }: Settings): boolean {
    const maxCalls = Math.max(maxPendingCalls, this.allowedCalls);
    return this.calls >= maxCalls || this.bytes >= maxPendingBytes;
  }
}
