import { native } from '../sys/addon.js';
import { errno } from '../sys/system-error.js';
import { Backlog } from './backlog.js';

/** Larger writes go straight to the socket, as a copy would cost more than batching saves. */
const MAX_SMALL_WRITE = 4 * 1024;
const MAX_STAGED = 64 * 1024;
const ARENA_SIZE = 512 * 1024;

/** Up to this length, a loop copies ASCII faster than a call into Node does. */
const MAX_SHORT_STRING = 48;

// Small writes from all of a thread's connections wait in one arena until the round is over.
let arena = Buffer.alloc(0);
let top = 0;
let waiting: Outbox[] = [];
let isScheduled = false;

function flushAll(): void {
  const outboxes = waiting;
  waiting = [];
  for (const outbox of outboxes) outbox.flush();
  top = 0;
}

function endOfRound(): void {
  isScheduled = false;
  flushAll();
}

function enlist(outbox: Outbox): void {
  if (arena.length === 0) {
    arena = Buffer.allocUnsafeSlow(ARENA_SIZE);
    process.on('exit', flushAll); // write() and then process.exit() works with node:net too.
  }
  waiting.push(outbox);
  if (!isScheduled) process.nextTick(endOfRound);
  isScheduled = true;
}

function writeText(text: string, at: number): number {
  const { length } = text;
  if (length > MAX_SHORT_STRING) return arena.write(text, at);
  for (let i = 0; i < length; i++) {
    const code = text.charCodeAt(i);
    if (code > 0x7f) return arena.write(text, at);
    arena[at + i] = code;
  }
  return length;
}

/** The socket's side of an outbox. None of these may write. */
export interface OutboxOwner {
  readonly fd: number;
  /** The kernel took some bytes. */
  progressed(): void;
  /** The socket is full, and a backlog has begun. */
  blocked(): void;
  failed(result: number, syscall: string): void;
}

/** One socket's output. Its bytes are staged in the arena or held in a backlog, never both. */
export class Outbox {
  readonly #owner: OutboxOwner;
  #backlog: Backlog | null = null;
  // Its part of the arena.
  #start = 0;
  #length = 0;
  #room = 0;

  constructor(owner: OutboxOwner) {
    this.#owner = owner;
  }

  size(): number {
    return this.#backlog ? this.#backlog.size : this.#length;
  }

  isBlocked(): boolean {
    return this.#backlog !== null;
  }

  /** It stages at most `limit` bytes, so that only a full socket makes the size pass that. */
  write(message: string | Uint8Array, limit: number): void {
    if (message.length === 0) return;
    const isText = typeof message === 'string';
    const most = isText ? message.length * 3 : message.length;
    const isSmall =
      message.length <= MAX_SMALL_WRITE && this.#length + most <= Math.min(limit, MAX_STAGED);
    if (!this.#backlog && isSmall && this.#reserve(most)) {
      const at = this.#start + this.#length;
      if (!isText) arena.set(message, at);
      this.#length += isText ? writeText(message, at) : most;
      return;
    }
    const bytes = isText ? Buffer.from(message) : message;
    if (this.#backlog) this.#backlog.push(bytes, isText);
    else if (this.#owner.fd >= 0) this.#sendNow(bytes, isText);
  }

  /** Sends what is staged. */
  flush(): void {
    const length = this.#length;
    this.#length = this.#room = 0;
    if (length === 0) return;
    const sent = this.#count(native.send(this.#owner.fd, arena, this.#start, length));
    if (sent < length) this.#keep(arena.subarray(this.#start + sent, this.#start + length), false);
  }

  /** For when the socket has room again. */
  sendBacklog(): void {
    const backlog = this.#backlog;
    if (!backlog) return;
    const sent = this.#count(native.sendv(this.#owner.fd, backlog.front()));
    backlog.consume(Math.min(sent, backlog.size));
    if (backlog.size === 0) this.#backlog = null;
  }

  discard(): void {
    this.#length = this.#room = 0;
    this.#backlog = null;
  }

  /** Returns false if making room in the arena found this socket full, or broken. */
  #reserve(size: number): boolean {
    const needed = this.#length + size;
    if (needed <= this.#room) return true;
    if (top + needed * 2 > ARENA_SIZE) {
      flushAll();
      return !this.#backlog && this.#owner.fd >= 0 && this.#reserve(size);
    }
    if (this.#room === 0) {
      enlist(this);
      this.#start = top;
      this.#room = needed;
    } else if (this.#start + this.#room === top) {
      this.#room = needed;
    } else {
      // Another connection has written since. Doubling keeps the moves linear in the size.
      arena.copyWithin(top, this.#start, this.#start + this.#length);
      this.#start = top;
      this.#room = needed * 2;
    }
    top = this.#start + this.#room;
    return true;
  }

  #sendNow(bytes: Uint8Array, isOurs: boolean): void {
    const { fd } = this.#owner;
    let sent: number;
    if (this.#length === 0) {
      sent = this.#count(native.send(fd, bytes, 0, bytes.length));
    } else {
      const staged = arena.subarray(this.#start, this.#start + this.#length);
      this.#length = this.#room = 0;
      sent = this.#count(native.sendv(fd, [staged, bytes])) - staged.length;
      if (sent < 0) this.#keep(staged.subarray(sent), false);
    }
    if (sent < bytes.length) this.#keep(bytes.subarray(Math.max(sent, 0)), isOurs);
  }

  /** The bytes that need no more sending. After a failure, that is all of them. */
  #count(result: number): number {
    if (result > 0) {
      this.#owner.progressed();
      return result;
    }
    if (result === 0 || result === -errno.EAGAIN) return 0;
    this.#owner.failed(result, 'write');
    return Infinity;
  }

  #keep(bytes: Uint8Array, isOurs: boolean): void {
    if (this.#owner.fd < 0) return;
    const isFirst = !this.#backlog;
    (this.#backlog ??= new Backlog()).push(bytes, isOurs);
    if (isFirst) this.#owner.blocked();
  }
}
