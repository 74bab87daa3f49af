// Node's ways to run something later, as they were when the package loaded. A test's fake in their
// place would otherwise stop what all connections share.
import { nodeRealm } from './realm.js';

/* eslint-disable @typescript-eslint/unbound-method -- Neither uses `this`. */
export const { nextTick } = nodeRealm.process;
const { uptime } = nodeRealm.process;
/* eslint-enable @typescript-eslint/unbound-method */

/** Runs a task once Node's loop has looked for I/O. */
export const afterPoll = nodeRealm.setImmediate;
export const cancelAfterPoll = nodeRealm.clearImmediate;

/** Timers, with the time that they go by. */
export interface Clock {
  readonly setTimeout: typeof setTimeout;
  readonly clearTimeout: typeof clearTimeout;
  readonly performance: { now(): number };
}

/** For the package's own retries, and for a wait that blocks: no test could move a fake meanwhile. */
export const realClock: Clock = {
  setTimeout: nodeRealm.setTimeout,
  clearTimeout: nodeRealm.clearTimeout,
  performance: { now: () => uptime() * 1000 },
};

/** For a time limit, which a test may fake. Once started, it stays on the clock that it began on. */
export const currentClock = (): Clock => ({ setTimeout, clearTimeout, performance });
