import { Deadline } from '../sys/deadline.js';

/** One connection's place in a watch. */
export class IdleEntry {
  previous: IdleEntry = this;
  next: IdleEntry = this;
  due = Infinity;

  constructor(
    readonly watch: IdleWatch,
    readonly target: { idle(): void } | null,
  ) {}

  cancel(): void {
    this.watch.remove(this);
  }
}

/**
 * Finds idle connections with one timer for them all. They share one timeout, so moving each to the
 * back of a list as it has traffic keeps the list in the order in which they fall due.
 */
export class IdleWatch {
  readonly #timeout: number;
  readonly #onEmpty: (() => void) | undefined;
  /** Stands before the first entry and after the last. */
  readonly #ring = new IdleEntry(this, null);
  #timer: Deadline | undefined;

  constructor(timeout: number, onEmpty?: () => void) {
    this.#timeout = timeout;
    this.#onEmpty = onEmpty;
  }

  add(target: { idle(): void }): IdleEntry {
    const entry = new IdleEntry(this, target);
    this.touch(entry);
    return entry;
  }

  touch(entry: IdleEntry): void {
    unlink(entry);
    entry.due = performance.now() + this.#timeout;
    entry.previous = this.#ring.previous;
    entry.next = this.#ring;
    entry.previous.next = this.#ring.previous = entry;
    this.#timer ??= new Deadline(this.#timeout, this.#sweep);
  }

  remove(entry: IdleEntry): void {
    unlink(entry);
    if (this.#ring.next !== this.#ring) return;
    this.#timer?.cancel();
    this.#timer = undefined;
    this.#onEmpty?.();
  }

  readonly #sweep = (): void => {
    const now = performance.now();
    for (let entry = this.#ring.next; entry.due <= now; entry = this.#ring.next) {
      this.touch(entry); // If it is kept, it falls due again.
      entry.target?.idle();
    }
    this.#timer?.cancel();
    const { due } = this.#ring.next;
    this.#timer = due === Infinity ? undefined : new Deadline(due - performance.now(), this.#sweep);
  };
}

/** One event loop's watches, by their timeouts. */
export class IdleWatches {
  readonly #watches = new Map<number, IdleWatch>();

  get(timeout: number): IdleWatch {
    const watch: IdleWatch =
      this.#watches.get(timeout) ??
      new IdleWatch(timeout, () => {
        if (this.#watches.get(timeout) === watch) this.#watches.delete(timeout);
      });
    this.#watches.set(timeout, watch);
    return watch;
  }
}

function unlink(entry: IdleEntry): void {
  entry.previous.next = entry.next;
  entry.next.previous = entry.previous;
  entry.previous = entry.next = entry;
}
