import { MAX_INT32 } from './arguments.js';

/**
 * A timer that never fires early. Node's own can, by up to a millisecond, and fires at once if its
 * delay is above 2³¹.
 */
export class Deadline {
  readonly #at: number;
  readonly #onPassed: () => void;
  readonly #keepsAlive: boolean;
  #timer: NodeJS.Timeout | undefined;

  /** A delay of Infinity never passes. */
  constructor(delay: number, onPassed: () => void, keepsAlive = false) {
    this.#at = performance.now() + delay;
    this.#onPassed = onPassed;
    this.#keepsAlive = keepsAlive;
    if (delay !== Infinity) this.#arm(delay);
  }

  cancel(): void {
    clearTimeout(this.#timer);
  }

  #arm(delay: number): void {
    const check = (): void => {
      const left = this.#at - performance.now();
      if (left > 0) this.#arm(left);
      else this.#onPassed();
    };
    this.#timer = setTimeout(check, Math.min(Math.ceil(delay), MAX_INT32));
    if (!this.#keepsAlive) this.#timer.unref();
  }
}
