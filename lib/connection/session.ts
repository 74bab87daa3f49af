import { copyOf, takeBytes } from '../buffer/bytes.js';
import { isThenable } from '../sys/arguments.js';
import { asError, codedError } from '../sys/errors.js';
import { warn, type AnyHandler } from './callbacks.js';
import type { Connection } from './connection.js';
import { IdleEntry } from './idle-watch.js';
import type { Linger } from './linger.js';
import type { Settings } from './settings.js';
import { State, type Event } from './state.js';
import type { Transport, TransportListener } from './transport.js';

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

// Why reading is paused. Each reason is separate, and reading goes on only when none holds.
const BY_USER = 1;
const BY_OUTPUT = 2; // autoPause
const BY_WRAPPER = 4; // Wrappers' holds are counted from this bit up.

/** The rules of a connection's life, whatever carries its bytes: which callback runs, and when. */
export class Session<Carrier extends Transport = Transport> implements TransportListener {
  /** The user's side, which `createSession` sets. */
  connection!: Connection<unknown>;
  readonly transport: Carrier;
  readonly host: SessionHost;
  translator: Translator | null = null;
  firstError: Error | undefined = undefined;

  /** Only #on changes it. */
  #state = State.initial;
  #pauses = 0;
  /** Promises that a graceful close waits for. */
  #pending = 0;
  /** Deliveries that a pause interrupted. They go on before anything more is read. */
  #stalled: (() => unknown)[] | null = null;
  /** The time limit that applies: `idleTimeout` until a close begins, and then the close's own. */
  #limit: IdleEntry | Linger | null = null;
  #alwaysWarns = false;

  constructor(transport: Carrier, host: SessionHost) {
    this.transport = transport;
    this.host = host;
    transport.attach(this);
  }

  start(): void {
    const { idleTimeout } = this.host.settings;
    if (idleTimeout !== Infinity) this.#limit = this.transport.idleWatch(idleTimeout).add(this);
    this.#flow();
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
    transport.write(bytes, Math.min(highWaterMark, maxBufferedBytes));
    if (transport.backlogBytes() <= highWaterMark) return this.#state.takesWrites;
    if (autoPause) this.#pauses |= BY_OUTPUT;
    this.#on('overflow');
    return false;
  }

  endOutput(): void {
    this.#on('end');
    this.#halfCloseIfSent();
    if (this.#state.input === 'ended') this.close();
  }

  close(): void {
    if (!this.#state.delivers) return;
    this.#on('close');
    this.#stopLimit();
    this.#goOnClosingSoon();
  }

  destroy(error?: Error): void {
    if (this.#state.isClosed) return;
    this.#retire(error ?? this.transport.lossOnClose());
    this.transport.close();
  }

  /** Ends the session and leaves its transport open, if nothing of it could reach the next. */
  surrender(): boolean {
    const { input, takesWrites } = this.#state;
    if (input !== 'open' || !takesWrites || this.translator?.hasUnread()) return false;
    this.#retire(undefined);
    return true;
  }

  setPaused(paused: boolean): void {
    this.#pauses = paused ? this.#pauses | BY_USER : this.#pauses & ~BY_USER;
    this.#flow();
  }

  /** A wrapper's own pause. Each `hold(1)` needs its `hold(-1)`. */
  hold(change: 1 | -1): void {
    this.#pauses += change * BY_WRAPPER;
    this.#flow();
  }

  /** For a wrapper whose `error` callback is its own, and may tell the user nothing. */
  warnOfThrows(): void {
    this.#alwaysWarns = true;
  }

  /** Whether the handler may be given another message now. */
  isFlowing(): boolean {
    return this.#pauses === 0 && this.#state.delivers;
  }

  /** For a wrapper that has more to deliver: runs `resume` once the session is flowing. */
  stall(resume: () => unknown): void {
    (this.#stalled ??= []).push(resume);
    this.#flow();
  }

  isOpen(): boolean {
    return this.#state.isClosing ? this.#pending > 0 : !this.#state.isClosed;
  }

  isWritable(): boolean {
    return this.#state.takesWrites && this.isOpen();
  }

  isClosed(): boolean {
    return this.#state.isClosed;
  }

  bufferedBytes(): number {
    return this.isClosed() ? 0 : this.transport.bufferedBytes();
  }

  describe(): string {
    const { input, delivers, takesWrites } = this.#state;
    if (!delivers) return this.isClosed() ? 'closed' : 'closing';
    const ends = `${input === 'open' ? '' : ', peer ended'}${takesWrites ? '' : ', output ended'}`;
    return `${this.isFlowing() ? 'open' : 'paused'}${ends}`;
  }

  // What the transport, the server and the idle watch ask and report.

  wantsInput(): boolean {
    const { input } = this.#state;
    // A closing connection reads on, or a peer that is blocked in a write might never read.
    return input === 'open' ? this.#pauses === 0 && !this.#stalled : input === 'discarding';
  }

  received(bytes: Buffer): void {
    if (!this.#state.delivers) return;
    this.progressed();
    try {
      const { handler } = this.host;
      const chunk = handler.borrow === true ? this.transport.lend(bytes) : copyOf(bytes);
      const result = handler.data?.(this.connection, chunk);
      if (result !== undefined) this.await(result);
    } catch (thrown) {
      this.fault(thrown);
    }
  }

  inputEnded(): void {
    this.#on('peerEnd');
    this.#goOnClosing();
    this.#deliverEnd();
  }

  sent(): void {
    const backlog = this.transport.backlogBytes();
    if (backlog <= this.host.settings.highWaterMark) {
      this.#pauses &= ~BY_OUTPUT;
      this.#flow();
    }
    if (backlog > 0) return;
    if (this.#state.output === 'full') {
      this.#on('drain');
      if (this.isWritable()) this.notify('drain', this.host.handler);
    }
    this.#halfCloseIfSent();
    this.#goOnClosing();
  }

  progressed(): void {
    if (this.#limit instanceof IdleEntry) this.#limit.watch.touch(this.#limit);
  }

  blocked(): void {
    if (this.#state.isClosing) this.#goOnClosingSoon();
  }

  idle(): void {
    this.#obey(this.#ask('idle'));
  }

  shutdown(): void {
    if (this.#state.delivers) this.#obey(this.#ask('shutdown'));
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
      this.#goOnClosing();
    };
    Promise.resolve(result).then(settled, (thrown: unknown) => {
      onRejected(thrown);
      settled();
    });
  }

  /** The user's code threw. */
  fault(thrown: unknown): void {
    if (this.isClosed() || this.#alwaysWarns || !this.host.handler.error) warn(thrown);
    this.refuse(asError(thrown));
  }

  /** The peer sent something wrong. Nobody need hear of it, so it is never a warning. */
  refuse(error: Error): void {
    if (this.isClosed()) return;
    this.firstError ??= error;
    this.#report('error', error);
    this.close();
  }

  #on(event: Event): void {
    this.#state = this.#state.after(event);
    this.#flow();
  }

  /** After a change to the state or the pauses. */
  #flow(): void {
    if (this.#stalled && this.isFlowing()) {
      this.transport.defer(() => {
        this.#unstall();
      });
    }
    if (this.wantsInput()) this.transport.resumeReading();
  }

  #takesWrite(): boolean {
    if (this.isWritable()) return true;
    // After one write is dropped, all are, so that what the peer gets has no hole in it.
    this.#on('end');
    return false;
  }

  #halfCloseIfSent(): void {
    if (this.#state.output !== 'ending') return;
    this.transport.flush();
    if (this.isClosed() || this.transport.bufferedBytes() > 0) return;
    this.#on('halfClose');
    this.transport.halfClose();
    if (!this.#state.isClosing) return;
    this.#stopLimit(); // The wait for the peer's end starts afresh.
    this.#goOnClosingSoon();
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
    this.#flow();
    this.#deliverEnd();
  }

  #deliverEnd(): void {
    if (this.#state.input !== 'ending' || this.#isStalled()) return;
    const verdict = this.#ask('end');
    // The end of data gave a pipeline its last messages, and a pause came first. It is asked again.
    if (this.#isStalled()) return;
    this.#on('endHandled');
    this.#obey(verdict);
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

  #obey(verdict: unknown): void {
    if (isThenable(verdict)) {
      const obeyed = Promise.resolve(verdict).then((value) => {
        this.#obey(value);
      });
      this.await(obeyed);
      return;
    }
    const { input, takesWrites } = this.#state;
    if (verdict !== 'keep' || (input === 'ended' && !takesWrites)) this.close();
  }

  #report(name: 'error' | 'close', error: Error | undefined): void {
    try {
      this.await(this.host.handler[name]?.(this.connection, error as Error), warn);
    } catch (thrown) {
      warn(thrown);
    }
  }

  /** Not at once: a callback may be running, which may yet return a promise. */
  #goOnClosingSoon(): void {
    this.transport.defer(() => {
      this.#goOnClosing();
    });
  }

  /** Takes a graceful close as far as it can go: promises, the output, and then the peer's end. */
  #goOnClosing(): void {
    if (!this.#state.isClosing) return;
    const { transport } = this;
    const isSettled = this.#pending === 0;
    if (isSettled) this.endOutput();
    const { input, output, isClosed, takesWrites } = this.#state;
    if (isClosed) return;
    if (isSettled && output === 'shut' && (input === 'discarded' || !transport.needsPeerEnd())) {
      this.destroy();
    } else if (isSettled || transport.backlogBytes() > 0) {
      // One of the promises may itself be waiting for a peer that never reads.
      this.#limit ??= transport.linger(output === 'shut');
    } else if (takesWrites) {
      this.#stopLimit();
    }
  }

  #retire(error: Error | undefined): void {
    this.#on('destroy');
    this.#stalled = null;
    this.#stopLimit();
    const isNews = error !== undefined && error !== this.firstError;
    this.firstError ??= error;
    this.transport.defer(() => {
      if (isNews) this.#report('error', error);
      this.host.closed?.();
      this.#report('close', this.firstError);
    });
  }

  #stopLimit(): void {
    this.#limit?.cancel();
    this.#limit = null;
  }
}

function writeBufferFull(limit: number): Error {
  return codedError(
    'ERR_WRITE_BUFFER_FULL',
    `More than ${limit} bytes wait for a peer that is not reading. ` +
      'When write() returns false, wait for drain, or raise maxBufferedBytes.',
  );
}
