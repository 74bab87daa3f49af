import { native } from '../sys/addon.js';

const SLOTS = 256;
const EMPTY = -1;

// The words before the slots.
const LIVE = 0;
const WANTS_NEWS = 1;
const HEADER = 2;

/**
 * The way from one server's acceptor to one worker: a ring of descriptors in shared memory, with
 * one producer and one consumer. A slot's value says whether it is full, so each end keeps its own
 * index and no lock is needed. While a descriptor is in a slot, the ring is its only owner.
 */
export class Ring {
  readonly memory: SharedArrayBuffer;
  readonly #words: Int32Array;
  #index = 0;

  constructor(memory?: SharedArrayBuffer) {
    this.memory = memory ?? new SharedArrayBuffer((HEADER + SLOTS) * Int32Array.BYTES_PER_ELEMENT);
    this.#words = new Int32Array(this.memory);
    if (!memory) this.#words.fill(EMPTY, HEADER);
  }

  // The acceptor's end.

  /** Connections that were put in and have not closed. */
  live(): number {
    return Atomics.load(this.#words, LIVE);
  }

  hasRoom(): boolean {
    return Atomics.load(this.#words, HEADER + this.#index) === EMPTY;
  }

  put(fd: number): void {
    Atomics.add(this.#words, LIVE, 1);
    Atomics.store(this.#words, HEADER + this.#index, fd);
    this.#index = (this.#index + 1) % SLOTS;
  }

  /** Asks to be woken at the next change. Look again afterwards, as it may have just happened. */
  askForNews(): void {
    Atomics.store(this.#words, WANTS_NEWS, 1);
  }

  /** Takes back, oldest first, what a worker that has ended never took. */
  reclaim(): number[] {
    const claim = (_: unknown, offset: number): number =>
      native.claim(this.#words, HEADER + ((this.#index + offset) % SLOTS));
    return Array.from({ length: SLOTS }, claim).filter((fd) => fd >= 0);
  }

  // The worker's end.

  /** Passes on what waits, but at most one ringful, so that a flood leaves time for the rest. */
  drain(take: (fd: number) => void): void {
    for (let count = 0; count < SLOTS; count++) {
      const fd = native.claim(this.#words, HEADER + this.#index);
      if (fd < 0) return;
      this.#index = (this.#index + 1) % SLOTS;
      take(fd);
    }
  }

  /** Counts a connection as closed, and returns how many are left. */
  closed(): number {
    return Atomics.sub(this.#words, LIVE, 1) - 1;
  }

  takeRequestForNews(): boolean {
    return Atomics.exchange(this.#words, WANTS_NEWS, 0) === 1;
  }
}
