import { native } from '../sys/addon.js';
import { codedError, throwUncaught } from '../sys/errors.js';
import { checked, errno, systemError } from '../sys/system-error.js';

export const EPOLLONESHOT = 1 << 30;
const ADD = 1;
const DELETE = 2;
const MODIFY = 3;

/** Programs match on the `epoll` package's messages, which are the C library's. */
const MESSAGES: Record<string, string | undefined> = {
  EBADF: 'Bad file descriptor',
  EEXIST: 'File exists',
  EINVAL: 'Invalid argument',
  ELOOP: 'Too many levels of symbolic links',
  ENOENT: 'No such file or directory',
  ENOMEM: 'Cannot allocate memory',
  ENOSPC: 'No space left on device',
  EPERM: 'Operation not permitted',
};

export type Listener = (fd: number, events: number) => void;

interface Entry {
  readonly listener: Listener;
  readonly tag: number;
  mask: number;
}

function check(result: number, fd: number): void {
  if (result >= 0) return;
  const error = systemError(result, 'epoll_ctl', { fd });
  error.message = MESSAGES[error.code] ?? error.message;
  throw error;
}

/** The kernel set that all of a thread's Epoll objects share, as in the original. */
export class EpollSet {
  readonly #entries = new Map<number, Entry>();
  readonly #event = new Int32Array(3);
  #epoll = -1;
  #lastTag = 0;

  constructor() {
    if (!('epollOpen' in (native as object))) {
      const message = `Epoll is for Linux, and this is ${process.platform}. Use Selector or Reactor.`;
      throw codedError('ERR_UNSUPPORTED_PLATFORM', message);
    }
    this.#open();
  }

  add(fd: number, mask: number, listener: Listener): void {
    const tag = (this.#lastTag = (this.#lastTag + 1) | 0);
    check(native.epollControl(this.#epoll, ADD, fd, mask, tag), fd);
    this.#entries.set(fd, { listener, tag, mask });
    this.#watch();
  }

  modify(fd: number, mask: number): void {
    const entry = this.#entries.get(fd);
    check(native.epollControl(this.#epoll, MODIFY, fd, mask, entry?.tag ?? 0), fd);
    if (entry) entry.mask = mask;
  }

  /** A descriptor that was closed first is an error, but is forgotten all the same. */
  remove(fd: number): void {
    const result = native.epollControl(this.#epoll, DELETE, fd, 0, 0);
    this.#entries.delete(fd);
    this.#watch();
    check(result, fd);
  }

  fdsOf(listener: Listener): number[] {
    return [...this.#entries].filter(([, entry]) => entry.listener === listener).map(([fd]) => fd);
  }

  #open(): void {
    this.#epoll = checked(native.epollOpen(), 'epoll_create1');
    checked(native.watchOpen(this.#epoll, this.#deliver), 'uv_poll_init');
  }

  #watch(): void {
    const isInUse = this.#entries.size > 0;
    native.watchSet(this.#epoll, isInUse, isInUse);
  }

  /** One event in each turn of the loop, so that promise jobs run between two, as in the original. */
  readonly #deliver = (): void => {
    if (native.epollTake(this.#epoll, this.#event) < 1) return;
    const [fd = -1, tag, events = 0] = this.#event;
    const entry = this.#entries.get(fd);
    if (!entry || entry.tag !== tag) {
      this.#rebuild();
      return;
    }
    if (entry.mask & EPOLLONESHOT) entry.mask = EPOLLONESHOT;
    entry.listener(fd, events);
  };

  /** The event was for a descriptor that was closed while a duplicate lives, and would never stop. */
  #rebuild(): void {
    native.close(this.#epoll);
    this.#open();
    for (const [fd, { mask, tag }] of this.#entries) {
      const result = native.epollControl(this.#epoll, ADD, fd, mask, tag);
      if (result < 0 && result !== -errno.EBADF)
        throwUncaught(systemError(result, 'epoll_ctl', { fd }));
    }
    this.#watch();
  }
}
