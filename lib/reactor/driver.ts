import type { Registry, Visitor } from '../selector/registry.js';

/** The package's own kind of handler. It needs no key, and hears when it is cancelled. */
export abstract class Driver {
  /** It must not throw. */
  abstract ready(ops: number): void;
  /** By whatever cause. The descriptor is still open during this call. */
  abstract cancelled(): void;
}

const tasks: (() => void)[] = [];
let isInRound = false;

/** Runs a task once every ready key has had its turn, or outside a round, on the next tick. */
export function atEndOfRound(task: () => void): void {
  if (isInRound) tasks.push(task);
  else process.nextTick(task);
}

export function runRound(registry: Registry, dispatch: Visitor): void {
  isInRound = true;
  try {
    registry.round(0, dispatch);
  } finally {
    for (let task = tasks.shift(); task; task = tasks.shift()) task();
    isInRound = false;
  }
}
