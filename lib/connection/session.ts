import { takeBytes } from '../buffer/bytes.js';
import { isThenable } from '../sys/arguments.js';
import { asError, codedError } from '../sys/errors.js';
import { warn, type AnyHandler } from './callbacks.js';
import { ConnectionHandle } from './connection-handle.js';
import type { IdleEntry } from './idle-watch.js';
import type { Settings } from './settings.js';
import type { Transport } from './transport.js';

/** What a pipeline puts between the user's messages and the transport's bytes. */
export interface Translator {
  encode(message: unknown): unknown;
  /** Whether bytes or messages have arrived that the user has not been given. */
  hasUnread(): boolean;
  hasStages(): boolean;
}

/** What many sessions share. */
export interface SessionHost {
  readonly handler: AnyHandler;
  readonly settings: Settings;
  /** Runs just before the handler's `close`. */
  closed?(): void;
}

// One word of flags keeps an idle connection small.
const PAUSED = 1 << 0; // By the user.
const CONGESTED = 1 << 1; // By autoPause.
const OWES_DRAIN = 1 << 2;
const INPUT_ENDED = 1 << 3;
const OWES_END = 1 << 4; // The input has ended, and the handler's `end` has yet to run.
const END_KEPT = 1 << 5; // It ran, and said 'keep'.
const OUTPUT_ENDED = 1 << 6;
const CLOSING = 1 << 7;
const FINISHING = 1 << 8; // Closing, and only the transport has more to do.
const CLOSED = 1 << 9;
const ALWAYS_WARNS = 1 << 10;

/** The rules of a connection's life, whatever carries its bytes: which callback runs, and when. */
export class Session<Carrier extends Transport = Transport> {
  readonly connection: ConnectionHandle = new ConnectionHandle(this);
  readonly transport: Carrier;
  readonly host: SessionHost;
  translator: Translator | null = null;
  firstError: Error | undefined = undefined;

  #flags = 0;
  /** Pauses by wrappers. */
  #holds = 0;
  /** Promises that a graceful close waits for. */
  #pending = 0;
  /** Deliveries that a pause interrupted. They go on before anything more is read. */
  #stalled: (() => unknown)[] | null = null;
  #idle: IdleEntry | null = null;

  constructor(transport: Carrier, host: SessionHost) {
    this.transport = transport;
    this.host = host;
    transport.attach(this);
  }

  start(): void {
    const { idleTimeout } = this.host.settings;
    if (idleTimeout !== Infinity) this.#idle = this.transport.idleWatch(idleTimeout).add(this);
    this.#change(0, 0);
    this.notify('open', this.host.handler);
  }

  // What the user and wrappers ask for. None of these runs a callback.

  write(message: unknown): boolean {
    if (this.translator) {
      if (!this.#takesWrite()) return false;
      message = this.translator.encode(message);
    }
    const bytes = typeof message === 'string' ? message : takeBytes(message, 'message');
    if (!this.#takesWrite()) return false;

    const { transport } = this;
    const { highWaterMark, maxBufferedBytes, autoPause } = this.host.settings;
    if (transport.backlogBytes() > maxBufferedBytes) {
      this.destroy(writeBufferFull(maxBufferedBytes));
      return false;
    }
    transport.write(bytes);
    if (transport.backlogBytes() <= highWaterMark) return !(this.#flags & CLOSED);
    this.#change(OWES_DRAIN | (autoPause ? CONGESTED : 0), 0);
    return false;
  }

  endOutput(): void {
    if (this.#flags & (OUTPUT_ENDED | CLOSED)) return;
    this.#flags |= OUTPUT_ENDED;
    this.transport.endOutput();
    if (this.#flags & END_KEPT) this.close();
  }

  close(): void {
    if (this.#flags & (CLOSING | CLOSED)) return;
    this.#change(CLOSING, 0);
    this.transport.beginClosing();
    this.#stopWatchingIdle();
    // Not at once: the callback that is running may yet return a promise.
    this.transport.defer(() => {
      this.#finishIfSettled();
    });
  }

  destroy(error?: Error): void {
    if (this.#flags & CLOSED) return;
    this.#retire(error ?? this.transport.lossOnClose());
    this.transport.close();
  }

  /** Ends the session and leaves its transport open, if nothing of it could reach the next. */
  surrender(): boolean {
    const isSpent = this.#flags & (INPUT_ENDED | OUTPUT_ENDED | CLOSING | CLOSED);
    if (isSpent || this.translator?.hasUnread()) return false;
    this.#retire(undefined);
    return true;
  }

  setPaused(paused: boolean): void {
    this.#change(paused ? PAUSED : 0, paused ? 0 : PAUSED);
  }

  /** A wrapper's own pause. Each `hold(1)` needs its `hold(-1)`. */
  hold(change: 1 | -1): void {
    this.#holds += change;
    this.#change(0, 0);
  }

  /** For a wrapper whose `error` callback is its own, and may tell the user nothing. */
  warnOfThrows(): void {
    this.#flags |= ALWAYS_WARNS;
  }

  /** Whether the handler may be given another message now. */
  isFlowing(): boolean {
    return !(this.#flags & (PAUSED | CONGESTED | CLOSING | CLOSED)) && this.#holds === 0;
  }

  /** For a wrapper that has more to deliver: runs `resume` once the session is flowing. */
  stall(resume: () => unknown): void {
    (this.#stalled ??= []).push(resume);
    this.#change(0, 0);
  }

  isOpen(): boolean {
    return !(this.#flags & CLOSED) && (!(this.#flags & CLOSING) || this.#pending > 0);
  }

  isWritable(): boolean {
    return !(this.#flags & OUTPUT_ENDED) && this.isOpen();
  }

  isClosed(): boolean {
    return (this.#flags & CLOSED) !== 0;
  }

  bufferedBytes(): number {
    return this.isClosed() ? 0 : this.transport.bufferedBytes();
  }

  describe(): string {
    if (this.#flags & (CLOSING | CLOSED)) return this.isClosed() ? 'closed' : 'closing';
    const input = this.#flags & INPUT_ENDED ? ', peer ended' : '';
    const output = this.#flags & OUTPUT_ENDED ? ', output ended' : '';
    return `${this.isFlowing() ? 'open' : 'paused'}${input}${output}`;
  }

  // What the transport, the server and the idle watch report. These run callbacks.

  /** Whether the next chunk may be one that is valid only for the call. */
  borrows(): boolean {
    return this.host.handler.borrow === true || (this.#flags & CLOSING) !== 0;
  }

  received(chunk: Buffer): void {
    if (this.#flags & (CLOSING | CLOSED)) return;
    this.touch();
    try {
      const result = this.host.handler.data?.(this.connection, chunk);
      if (result !== undefined) this.await(result);
    } catch (thrown) {
      this.fault(thrown);
    }
  }

  inputEnded(): void {
    this.#change(INPUT_ENDED | OWES_END, 0);
    this.#deliverEnd();
  }

  /** Some of what was buffered has left. */
  sent(): void {
    const buffered = this.transport.backlogBytes();
    if (buffered <= this.host.settings.highWaterMark) this.#change(0, CONGESTED);
    if (buffered > 0 || !(this.#flags & OWES_DRAIN)) return;
    this.#flags &= ~OWES_DRAIN;
    if (this.isWritable()) this.notify('drain', this.host.handler);
  }

  /** There was traffic. This one runs no callback. */
  touch(): void {
    this.#idle?.watch.touch(this.#idle);
  }

  idle(): void {
    this.#obey(this.#ask('idle'), 0);
  }

  shutdown(): void {
    if (!(this.#flags & (CLOSING | CLOSED))) this.#obey(this.#ask('shutdown'), 0);
  }

  /** Runs a callback that a close need not wait for. It may well be waiting for the close itself. */
  notify(name: 'open' | 'drain', handler: AnyHandler): void {
    const result = this.#ask(name, handler);
    if (!isThenable(result)) return;
    Promise.resolve(result).catch((thrown: unknown) => {
      this.fault(thrown);
    });
  }

  /** If a callback's result is a promise, makes a graceful close wait for it. */
  await(
    result: unknown,
    onRejected = (thrown: unknown): void => {
      this.fault(thrown);
    },
  ): void {
    if (!isThenable(result)) return;
    this.#pending++;
    const settled = (): void => {
      this.#pending--;
      this.#finishIfSettled();
    };
    Promise.resolve(result).then(settled, (thrown: unknown) => {
      onRejected(thrown);
      settled();
    });
  }

  /** The user's code threw. */
  fault(thrown: unknown): void {
    if (this.#flags & (CLOSED | ALWAYS_WARNS) || !this.host.handler.error) warn(thrown);
    this.refuse(asError(thrown));
  }

  /** The peer sent something wrong. Nobody need hear of it, so it is never a warning. */
  refuse(error: Error): void {
    if (this.isClosed()) return;
    this.firstError ??= error;
    this.#report('error', error);
    this.close();
  }

  #takesWrite(): boolean {
    if (!(this.#flags & (OUTPUT_ENDED | CLOSING | CLOSED)) || this.isWritable()) return true;
    // After one write is dropped, all are, so that what the peer gets has no hole in it.
    this.#flags |= OUTPUT_ENDED;
    return false;
  }

  #change(set: number, clear: number): void {
    const flags = (this.#flags = (this.#flags | set) & ~clear);
    if (flags & CLOSED) return;
    const isFlowing = this.isFlowing();
    if (isFlowing && this.#stalled) {
      this.transport.defer(() => {
        this.#unstall();
      });
    }
    // A closing connection reads on and discards, or a peer that is blocked in a write might never read.
    const wantsInput = (flags & CLOSING) !== 0 || (isFlowing && !this.#stalled);
    this.transport.setReading(wantsInput && !(flags & INPUT_ENDED));
  }

  #unstall(): void {
    const stalled = this.#stalled;
    if (!stalled || !this.isFlowing()) return;
    this.#stalled = null;
    try {
      for (const resume of stalled) resume();
    } catch (thrown) {
      this.fault(thrown);
    }
    this.#change(0, 0);
    this.#deliverEnd();
  }

  #deliverEnd(): void {
    if ((this.#flags & (OWES_END | CLOSING | CLOSED)) !== OWES_END || this.#isStalled()) return;
    const verdict = this.#ask('end');
    // The end of data gave a pipeline its last messages, and a pause came first. It is asked again.
    if (this.#isStalled()) return;
    this.#flags &= ~OWES_END;
    this.#obey(verdict, END_KEPT);
  }

  #isStalled(): boolean {
    return this.#stalled !== null;
  }

  #ask(name: 'open' | 'drain' | 'end' | 'idle' | 'shutdown', handler = this.host.handler): unknown {
    try {
      return handler[name]?.(this.connection);
    } catch (thrown) {
      this.fault(thrown);
      return undefined;
    }
  }

  #obey(verdict: unknown, ifKept: number): void {
    if (isThenable(verdict)) {
      const obeyed = Promise.resolve(verdict).then((value) => {
        this.#obey(value, ifKept);
      });
      this.await(obeyed);
      return;
    }
    if (verdict === 'keep') this.#flags |= ifKept;
    if (verdict !== 'keep' || (this.#flags & END_KEPT && this.#flags & OUTPUT_ENDED)) this.close();
  }

  #report(name: 'error' | 'close', error: Error | undefined): void {
    try {
      this.await(this.host.handler[name]?.(this.connection, error as Error), warn);
    } catch (thrown) {
      warn(thrown);
    }
  }

  #finishIfSettled(): void {
    if ((this.#flags & (CLOSING | FINISHING | CLOSED)) !== CLOSING || this.#pending > 0) return;
    this.#flags |= FINISHING | OUTPUT_ENDED;
    this.transport.finish();
  }

  #retire(error: Error | undefined): void {
    this.#flags |= CLOSED;
    this.#stalled = null;
    this.#stopWatchingIdle();
    const isNews = error !== undefined && error !== this.firstError;
    this.firstError ??= error;
    this.transport.defer(() => {
      if (isNews) this.#report('error', error);
      this.host.closed?.();
      this.#report('close', this.firstError);
    });
  }

  #stopWatchingIdle(): void {
    this.#idle?.watch.remove(this.#idle);
    this.#idle = null;
  }
}

function writeBufferFull(limit: number): Error {
  return codedError(
    'ERR_WRITE_BUFFER_FULL',
    `More than ${limit} bytes wait for a peer that is not reading. ` +
      'When write() returns false, wait for drain, or raise maxBufferedBytes.',
  );
}
