import { checkBoolean, checkFunction, checkObject } from '../sys/arguments.js';
import { asError, invalidUse } from '../sys/errors.js';
import type { ConnectionHandler } from './connection.js';

/** A handler as the inside sees it. The types of messages and contexts are the user's business. */
export type AnyHandler = ConnectionHandler<unknown, unknown>;

const CALLBACKS = ['open', 'data', 'drain', 'end', 'idle', 'shutdown', 'error', 'close'] as const;

export function checkHandler(value: unknown, name = 'handler'): AnyHandler {
  checkObject(value, name);
  const handler = value as AnyHandler & { add?: unknown; handle?: unknown };
  if (typeof handler.add === 'function' && typeof handler.handle === 'function') {
    throw invalidUse(`${name} is a pipeline. Finish it with .handle({ ... }).`);
  }
  for (const callback of CALLBACKS) {
    if (handler[callback] !== undefined) checkFunction(handler[callback], `${name}.${callback}`);
  }
  if (handler.borrow !== undefined) checkBoolean(handler.borrow, `${name}.borrow`);
  return handler;
}

/** A plain copy of a handler's callbacks, bound to it, for a wrapper to spread and override. */
export function callbacksOf(handler: AnyHandler): AnyHandler {
  const present = CALLBACKS.filter((name) => handler[name] !== undefined);
  return Object.fromEntries(present.map((name) => [name, handler[name]?.bind(handler)]));
}

/** For a fault in the user's code that no `error` callback can be told of. */
export function warn(thrown: unknown): void {
  const error = asError(thrown);
  // emitWarning takes only an Error of this realm.
  process.emitWarning(error instanceof Error ? error : String(error));
}
