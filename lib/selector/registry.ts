import { trace, tracing } from '../sys/debug.js';
import { codedError, type CodedError } from '../sys/errors.js';
import { notSelectable } from '../sys/file-kind.js';
import { EDGE, EVENT_WORDS, GENERATION_MASK, PRIORITY } from '../sys/native.js';
import { errno } from '../sys/system-error.js';
import { ALL_OPS, nameOps, toHints, toInterest, toOps } from './ops.js';
import { controlError, Poller, WAKER_GENERATION } from './poller.js';
import { Registration } from './registration.js';
import type { SelectableChannel } from './selectable-channel.js';
import type { Selector } from './selector.js';
import type { Trigger } from './trigger.js';

/** This thread's open registries, so that a channel can find its keys, however they were made. */
export const registries = new Set<Registry>();

/** Gets each ready key, with its ops and hints. */
export type Visitor = (registration: Registration, ready: number) => void;

/** Whoever drives a registry: a Selector, or a Reactor that has taken one over. */
export interface RegistryOwner {
  /** Node's loop found that events wait. */
  readable(): void;
  added(registration: Registration): void;
  /** A channel's descriptor is still open during this call. */
  cancelled(registration: Registration): void;
  referencesChanged?(): void;
}

export function selectorClosed(): CodedError {
  return codedError('ERR_SELECTOR_CLOSED', 'The selector is closed. Open a new one.');
}

/** Whether a result says that the number has been closed, or has gone to another file. */
const isGone = (result: number): boolean => result === -errno.ENOENT || result === -errno.EBADF;

const kernelInterest = (armed: number, trigger: Trigger): number =>
  toInterest(armed) | (trigger === 'edge' ? EDGE : 0);

/** A selector's table of keys, which it keeps in step with the kernel's set. */
export class Registry {
  readonly poller = new Poller(() => {
    this.owner.readable();
  });
  readonly selector: Selector;
  owner: RegistryOwner;
  size = 0;
  /** Keys that don't keep a reactor's thread alive. */
  readonly unreferenced = new Set<Registration>();
  /** Whether the last round used up a wakeup. */
  woken = false;

  #byFd: (Registration | undefined)[] = [];
  #generation = WAKER_GENERATION;
  /** A removal failed, so the kernel may hold an entry that no number can reach. */
  #mayHaveStrays = false;
  /** Events that a throw left undelivered. */
  #kept: Int32Array | null = null;

  constructor(selector: Selector, owner: RegistryOwner) {
    this.selector = selector;
    this.owner = owner;
    registries.add(this);
  }

  get(fd: number): Registration | undefined {
    return this.#byFd[fd];
  }

  all(): Registration[] {
    return this.#byFd.filter((registration) => registration !== undefined);
  }

  /** `reportable` is the ops that the source can report in its present state. */
  register(
    fd: number,
    channel: SelectableChannel | null,
    ops: number,
    reportable: number,
    chosen: Trigger | undefined,
  ): Registration {
    const armed = ops & reportable;
    let registration = this.#byFd[fd];
    if (registration) {
      const interest = kernelInterest(armed, chosen ?? registration.trigger);
      const result = this.poller.modify(fd, registration.generation, interest);
      if (result < 0) {
        this.cancel(registration);
        if (!isGone(result)) throw controlError(result, fd);
      }
    }
    if (!registration?.valid)
      registration = this.#add(fd, kernelInterest(armed, chosen ?? 'level'));
    const trigger = chosen ?? registration.trigger;
    registration.channel = channel;
    registration.trigger = trigger;
    registration.interest = ops;
    registration.armed = armed;
    if (tracing) trace('register fd %d for %s, %s', fd, nameOps(ops), trigger);
    return registration;
  }

  /** If the kernel refuses, the key is cancelled, since nothing says what it would still report. */
  setInterest(registration: Registration, ops: number, reportable = ALL_OPS): void {
    const { fd, generation, trigger } = registration;
    const armed = ops & reportable;
    // Setting an edge key's ops always asks the kernel to look again.
    if (armed !== registration.armed || trigger === 'edge') {
      const result = this.poller.modify(fd, generation, kernelInterest(armed, trigger));
      if (result < 0) {
        this.cancel(registration);
        throw controlError(isGone(result) ? -errno.EBADF : result, fd);
      }
    }
    registration.interest = ops;
    registration.armed = armed;
    if (tracing) trace('interest of fd %d is %s', fd, nameOps(ops));
  }

  cancel(registration: Registration): void {
    if (!registration.valid) return;
    registration.ready = 0;
    this.#byFd[registration.fd] = undefined;
    this.size--;
    this.unreferenced.delete(registration);
    if (this.poller.remove(registration.fd) < 0) this.#mayHaveStrays = true;
    if (tracing) trace('cancel fd %d', registration.fd);
    this.owner.cancelled(registration);
  }

  setKeepsAlive(registration: Registration, keepsAlive: boolean): void {
    if (keepsAlive) this.unreferenced.delete(registration);
    else if (registration.valid) this.unreferenced.add(registration);
    this.owner.referencesChanged?.();
  }

  hasKeptEvents(): boolean {
    return this.#kept !== null;
  }

  /** Waits once, and passes on each ready key. Returns how many there were. */
  round(timeout: number, visit: Visitor): number {
    this.woken = false;
    let end = this.poller.wait(this.#kept ? 0 : timeout, this.size) * EVENT_WORDS;
    let events: Int32Array = this.poller.events;
    if (this.#mayHaveStrays && this.#hasStray(events, end)) this.#rebuild();
    if (this.#kept) {
      events = this.#behindKept(this.#kept, events.subarray(0, end));
      end = events.length;
      this.#kept = null;
    }

    let visited = 0;
    let at = 0;
    try {
      while (at < end) {
        const fd = events[at++] as number;
        const generation = events[at++] as number;
        const readiness = events[at++] as number;
        const registration = this.#byFd[fd];
        if (registration?.generation !== generation) {
          if (generation === WAKER_GENERATION) this.#takeWakeup();
          continue;
        }
        const ops = toOps(readiness) & registration.armed;
        if (ops === 0) continue;
        if (registration.trigger === 'oneshot' && !this.#disarm(registration)) continue;
        if (tracing) trace('fd %d is ready for %s', fd, nameOps(ops));
        visited++;
        visit(registration, ops | toHints(readiness));
      }
    } finally {
      if (at < end) this.#kept = events.slice(at, end);
    }
    return visited;
  }

  close(): void {
    registries.delete(this);
    this.poller.close();
    for (const registration of this.all()) this.cancel(registration);
  }

  #add(fd: number, interest: number): Registration {
    this.#generation = (this.#generation % GENERATION_MASK) + 1;
    const result = this.poller.add(fd, this.#generation, interest);
    if (result < 0) throw result === -errno.EPERM ? notSelectable(fd) : controlError(result, fd);

    const registration = new Registration(this, fd, this.#generation);
    // An array with a large gap would become a hash table.
    while (this.#byFd.length < fd) this.#byFd.push(undefined);
    this.#byFd[fd] = registration;
    this.size++;
    this.owner.added(registration);
    return registration;
  }

  #takeWakeup(): void {
    // An action may have closed the selector, and the waker's number may be another's by now.
    if (registries.has(this)) this.poller.drainWaker();
    this.woken = true;
  }

  #disarm(registration: Registration): boolean {
    registration.interest = registration.armed = 0;
    if (this.poller.modify(registration.fd, registration.generation, 0) >= 0) return true;
    this.cancel(registration);
    return false;
  }

  /** Right after a wait, an event with no key can only be from an entry that we failed to remove. */
  #hasStray(events: Int32Array, end: number): boolean {
    for (let at = 0; at < end; at += EVENT_WORDS) {
      const generation = events[at + 1];
      const current = this.#byFd[events[at] as number]?.generation;
      if (generation !== WAKER_GENERATION && generation !== current) return true;
    }
    return false;
  }

  /**
   * A descriptor was closed before its key was cancelled, and a duplicate keeps its file open.
   * epoll would report it for ever, and the only way to be rid of it is a new set.
   */
  #rebuild(): void {
    if (tracing) trace('rebuild the poller, which holds a descriptor that was closed');
    const applyToAll = (change: 'add' | 'modify'): void => {
      for (const registration of this.all()) {
        const { fd, generation, armed, trigger } = registration;
        const result = this.poller[change](fd, generation, kernelInterest(armed, trigger));
        if (isGone(result)) this.cancel(registration);
        else if (result < 0) throw controlError(result, fd);
      }
    };
    try {
      applyToAll('modify'); // Only the old set can say which numbers still mean the same file.
      this.poller.empty();
      applyToAll('add');
    } catch (error) {
      this.selector.close();
      throw error;
    }
    this.#mayHaveStrays = false;
  }

  /** The kept events go first. The kernel repeats those that still hold, except for edges. */
  #behindKept(kept: Int32Array, fresh: Int32Array): Int32Array {
    const byGeneration = new Map<number, [fd: number, generation: number, readiness: number]>();
    for (const events of [kept, fresh]) {
      for (let at = 0; at < events.length; at += EVENT_WORDS) {
        const [fd = 0, generation = 0, readiness = 0] = events.subarray(at, at + EVENT_WORDS);
        if (events === kept && generation === WAKER_GENERATION) continue;
        const repeats = events === kept && this.#byFd[fd]?.trigger !== 'edge';
        const earlier = byGeneration.get(generation)?.[2] ?? 0;
        const bits = earlier | (repeats ? readiness & PRIORITY : readiness);
        byGeneration.set(generation, [fd, generation, bits]);
      }
    }
    return Int32Array.from([...byGeneration.values()].flat());
  }
}
