import type { AsyncResource } from 'node:async_hooks';
import { asyncHooks } from './builtins.js';

const { AsyncResource: Resource } = asyncHooks();
const MANUAL = { requireManualDestroy: true };

/** Has the caller's AsyncLocalStorage stores, for one `runIn`. */
export type Scope = AsyncResource;

export const callersScope = (): Scope => new Resource('NIO_SELECTOR', MANUAL);

/** Jest reports a resource that is never destroyed as an open handle, unless it has this answer. */
class Origin extends Resource {
  hasRef(): boolean {
    return false;
  }
}

/** From before there was any connection. No code of the user's runs in it, so it stays as it is. */
const origin = new Origin('NIO_SELECTOR', MANUAL);

// The package may be loaded inside a `run`, and Node has no call that leaves every store. It keeps
// them under these symbols. On a Node that does not, the loader's stores would show.
for (const key of Object.getOwnPropertySymbols(origin)) {
  if (/^(kResourceStore|context_frame)$/.test(key.description ?? ''))
    Reflect.set(origin, key, undefined);
}

/** A scope with no connection's stores, whoever asks for it. */
export const cleanScope = (): Scope => origin.runInAsyncScope(callersScope);

/** What the task does to the stores, as with `enterWith`, reaches only the work that it starts. */
export function runIn<Self, Argument = void>(
  scope: Scope,
  task: (this: Self, argument: Argument) => void,
  self?: Self,
  argument?: Argument,
): void {
  try {
    scope.runInAsyncScope(task, self, argument);
  } finally {
    scope.emitDestroy();
  }
}
