import { ALL_OPS } from '../selector/ops.js';
import type { Registration } from '../selector/registration.js';
import { selectorClosed, type Registry, type Visitor } from '../selector/registry.js';
import type { SelectionKey } from '../selector/selection-key.js';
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
import { Driver, runRound } from './driver.js';

/** What a reactor runs when a key is ready. It is the key's attachment, and may be async. */
export type Handler =
  ((key: SelectionKey<Handler>) => unknown) | { run(key: SelectionKey<Handler>): unknown };

/** Options for `Reactor.open()`. */
export interface ReactorOptions {
  /** Gets a handler's throw or rejection. Without it, that is an uncaught exception. */
  onError?: (error: unknown, key: SelectionKey<Handler>) => void;
}

/** @internal Registers a descriptor that the caller owns, for a driver. */
export let drive: (reactor: Reactor, fd: number, ops: number, driver: Driver) => Registration;

/** @internal */
export let driversOf: (reactor: Reactor) => Driver[];

/** @internal Runs `onWakeup` after each round that a wakeup was part of. Returns the selector. */
export let listenForWakeups: (reactor: Reactor, onWakeup: () => void) => Selector<Handler>;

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

  static {
    drive = (reactor, fd, ops, driver) => {
      if (!reactor.#selector.isOpen()) throw selectorClosed();
      const registration = reactor.#registry.register(fd, null, ops, ALL_OPS, 'level');
      registration.attachment = driver;
      return registration;
    };
    driversOf = (reactor) =>
      reactor.#registry
        .all()
        .map(({ attachment }) => attachment)
        .filter((each) => each instanceof Driver);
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

    const selectorsOwn = this.#registry.owner;
    this.#registry.owner = {
      readable: () => {
        runRound(this.#registry, this.#dispatch);
        if (this.#registry.woken) this.#onWakeup?.();
      },
      added: (registration) => {
        selectorsOwn.added(registration);
        this.#watch();
      },
      cancelled: (registration) => {
        selectorsOwn.cancelled(registration);
        this.#watch();
        if (registration.attachment instanceof Driver) registration.attachment.cancelled();
      },
      referencesChanged: () => {
        this.#watch();
      },
    };
    this.#watch();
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
    this.#watch();
    return this;
  }

  /** Lets the thread end although the reactor has keys. */
  unref(): this {
    this.#keepsAlive = false;
    this.#watch();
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
    const { attachment } = registration;
    const isFunction = typeof attachment === 'function';
    if (!isFunction && attachment instanceof Driver) {
      attachment.ready(ready);
      return;
    }
    registration.ready = ready;
    const key = registration.key as SelectionKey<Handler>;
    try {
      const handler = isFunction ? (attachment as Handler) : checkHandler(attachment);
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

  #watch(): void {
    const { poller, size, unreferenced } = this.#registry;
    poller.watch(true, this.#keepsAlive && size > unreferenced.size);
  }
}
