import type { InspectOptions } from 'node:util';
import { util } from './builtins.js';

/** Writes a line under NODE_DEBUG=nio-selector. Guard each call with `tracing`. */
export const trace = util().debuglog('nio-selector');
export const tracing: boolean = trace.enabled;

export const INSPECT: unique symbol = Symbol.for('nodejs.util.inspect.custom');
export type { InspectOptions };

/** What console.log shows for an object whose state is private. */
export function show(name: string, fields: object, depth: number, options: InspectOptions): string {
  if (depth < 0) return `[${name}]`;
  return `${name} ${util().inspect(fields, { ...options, depth })}`;
}
