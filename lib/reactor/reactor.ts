import type { Registration } from '../selector/registration.js';
import type { Registry, Visitor } from '../selector/registry.js';
import { registrationOf, type SelectionKey } from '../selector/selection-key.js';
import { Selector, takeOver, type RegisterOptions, type Source } from '../selector/selector.js';
import {
  checkFunction,
  checkInternal,
  checkObject,
  INTERNAL,
  isThenable,
  type Internal,
} from '../sys/arguments.js';
import { INSPECT, show, type InspectOptions } from '../sys/debug.js';
import { invalidType, throwUncaught } from '../sys/errors.js';

/** What a reactor runs when a key is ready. It is the key's attachment, and may be async. */
export type Handler =
  ((key: SelectionKey<Handler>) => unknown) | { run(key: SelectionKey<Handler>): unknown };

/** Options for `Reactor.open()`. */
export interface ReactorOptions {
  /** Gets a handler's throw or rejection. Without it, that is an uncaught exception. */
  onError?: (error: unknown, key: SelectionKey<Handler>) => void;
}

/** @internal A handler with this method is told when its key is cancelled, by whatever cause. */
export const ON_CANCEL: unique symbol = Symbol('onCancel');

/** @internal Says whether one key keeps its reactor's thread alive. */
export let setKeepsAlive: (key: SelectionKey<Handler>, keepsAlive: boolean) => void;

/** @internal Runs `onWakeup` after each round that a wakeup was part of. Returns the selector. */
export let listenForWakeups: (reactor: Reactor, onWakeup: () => void) => Selector<Handler>;

const reactors = new WeakMap<Registry, Reactor>();
let shared: Reactor | undefined;

function checkHandler(handler: unknown): Handler {
  const run = typeof handler === 'object' ? (handler as { run?: unknown } | null)?.run : handler;
  if (typeof run === 'function') return handler as Handler;
  throw invalidType('handler', 'a function, or an object with a run method', handler);
}

/**
 * Doug Lea's reactor: it selects on this thread's Node loop, and runs each ready key's handler.
 * It keeps the thread alive while it has keys.
 */
export class Reactor implements Disposable {
  readonly #selector: Selector<Handler>;
  readonly #registry: Registry;
  readonly #onError: ReactorOptions['onError'];
  #onWakeup: (() => void) | undefined;
  #keepsAlive = true;
  #liveKeys = 0;

  static {
    setKeepsAlive = (key, keepsAlive) => {
      const registration = registrationOf(key);
      const reactor = reactors.get(registration.registry);
      if (!reactor || !registration.valid || registration.keepsAlive === keepsAlive) return;
      registration.keepsAlive = keepsAlive;
      reactor.#count(keepsAlive ? 1 : -1);
    };
    listenForWakeups = (reactor, onWakeup) => {
      reactor.#onWakeup = onWakeup;
      return reactor.#selector;
    };
  }

  private constructor(token: Internal, onError: ReactorOptions['onError']) {
    checkInternal(token, 'Reactor.open() or Reactor.current()');
    this.#selector = Selector.open<Handler>();
    this.#registry = takeOver(this.#selector, () => {
      if (shared === this) shared = undefined;
    });
    this.#onError = onError;
    reactors.set(this.#registry, this);

    const selectorsOwn = this.#registry.owner;
    this.#registry.owner = {
      readable: () => {
        this.#registry.round(0, this.#dispatch);
        if (this.#registry.woken) this.#onWakeup?.();
      },
      added: (registration) => {
        selectorsOwn.added(registration);
        this.#count(1);
      },
      cancelled: (registration) => {
        selectorsOwn.cancelled(registration);
        if (registration.keepsAlive) this.#count(-1);
        (Object(registration.attachment) as { [ON_CANCEL]?: () => void })[ON_CANCEL]?.();
      },
    };
    this.#count(0);
  }

  /** Opens a reactor of your own. */
  static open(options: ReactorOptions = {}): Reactor {
    checkObject(options, 'options');
    const { onError } = options;
    if (onError !== undefined) checkFunction(onError, 'onError');
    return new Reactor(INTERNAL, onError);
  }

  /** This thread's shared reactor. It is made on first use, and again if it has been closed. */
  static current(): Reactor {
    return (shared ??= Reactor.open());
  }

  /** Runs `handler` whenever `source` is ready. `key.attach(next)` changes the handler. */
  register(
    source: Source,
    ops: number,
    handler: Handler,
    options?: RegisterOptions,
  ): SelectionKey<Handler> {
    return this.#selector.register(source, ops, checkHandler(handler), options);
  }

  /** Lets the reactor's keys keep the thread alive, which is the default. */
  ref(): this {
    this.#keepsAlive = true;
    this.#count(0);
    return this;
  }

  /** Lets the thread end although the reactor has keys. */
  unref(): this {
    this.#keepsAlive = false;
    this.#count(0);
    return this;
  }

  /** Cancels every key. It closes no source of yours, but ends servers and connections on it. */
  close(): void {
    this.#selector.close();
  }

  /** Closes the reactor. */
  [Symbol.dispose](): void {
    this.close();
  }

  /** @internal */
  [INSPECT](depth: number, options: InspectOptions): string {
    const fields = { open: this.#selector.isOpen(), keys: this.#registry.size };
    return show(this, 'Reactor', fields, depth, options);
  }

  readonly #dispatch: Visitor = (registration, ready) => {
    registration.ready = ready;
    const key = registration.key as SelectionKey<Handler>;
    try {
      const handler = checkHandler(registration.attachment);
      const result = typeof handler === 'function' ? handler(key) : handler.run(key);
      if (result !== undefined && isThenable(result)) this.#catch(result, registration);
    } catch (error) {
      this.#fail(error, registration);
    }
  };

  /** Apart from #dispatch, which would otherwise allocate this closure's scope for every event. */
  #catch(result: PromiseLike<unknown>, registration: Registration): void {
    result.then(undefined, (error: unknown) => {
      this.#fail(error, registration);
    });
  }

  #fail(error: unknown, { key }: Registration): void {
    key.cancel(); // It is most likely still ready, and would fail again in every round.
    try {
      if (!this.#onError) throw error;
      this.#onError(error, key as SelectionKey<Handler>);
    } catch (unhandled) {
      throwUncaught(unhandled);
    }
  }

  #count(change: number): void {
    this.#liveKeys += change;
    this.#registry.poller.watch(true, this.#keepsAlive && this.#liveKeys > 0);
  }
}
