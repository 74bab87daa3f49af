import type { InspectOptions } from 'node:util';
import { util } from './builtins.js';

/** Writes a line under NODE_DEBUG=nio-selector. Guard each call with `tracing`. */
export const trace = util().debuglog('nio-selector');
export const tracing: boolean = trace.enabled;

export const INSPECT: unique symbol = Symbol.for('nodejs.util.inspect.custom');
export type { InspectOptions };

const beingShown = new Set<object>();

/** What console.log shows for an object whose state is private. */
export function show(
  self: object,
  name: string,
  fields: object,
  depth: number | null,
  options: InspectOptions,
): string {
  // An attachment or a context often points back, and a nested inspect can't see that.
  if (beingShown.has(self)) return '[Circular]';
  if (depth !== null && depth < 0) return `[${name}]`;
  beingShown.add(self);
  try {
    return `${name} ${util().inspect(fields, { ...options, depth })}`;
  } finally {
    beingShown.delete(self);
  }
}
