import { decodeAddress, record, type SocketAddress } from '../channels/address.js';
import { socketFamily } from '../channels/network-channel.js';
import { unknownPeer, type SocketChannel } from '../channels/socket-channel.js';
import { tune } from '../channels/socket-options.js';
import { ON_CANCEL, setKeepsAlive, type Handler, type Reactor } from '../reactor/reactor.js';
import { OP_READ, OP_WRITE } from '../selector/ops.js';
import type { SelectionKey } from '../selector/selection-key.js';
import { native } from '../sys/addon.js';
import { asError } from '../sys/errors.js';
import { errno, systemError } from '../sys/system-error.js';
import { readChunk, takeChunk } from './chunks.js';
import { IdleWatch } from './idle-watch.js';
import { Linger, type Lingering } from './linger.js';
import { Outbox, type OutboxOwner } from './outbox.js';
import type { Session } from './session.js';
import type { Settings } from './settings.js';
import type { Transport } from './transport.js';

const READING = 1 << 0;
const INPUT_ENDED = 1 << 1;
const ENDING = 1 << 2; // Half-close once the backlog is gone.
const OUTPUT_SHUT = 1 << 3;
const FINISHING = 1 << 4;
const UNREFERENCED = 1 << 5;
const DISOWNED = 1 << 6; // The user closed or detached the channel, or closed the reactor.
const CHANGING_INTEREST = 1 << 7;

/** Carries a session over a socket, as the handler of that socket's key. */
export class SocketTransport implements Transport, OutboxOwner, Lingering {
  /** -1 once closed, so that nothing can reach a newer socket that has the number. */
  fd: number;
  readonly #channel: SocketChannel;
  readonly #key: SelectionKey<Handler>;
  readonly #outbox = new Outbox(this);
  readonly #remote: SocketAddress;
  #local: SocketAddress | null;
  #session!: Session;
  #flags = READING;
  #linger: Linger | null = null;

  /** It owns the channel, even if it throws. `local` saves a call where the caller knows it. */
  constructor(
    channel: SocketChannel,
    reactor: Reactor,
    settings: Settings,
    local: SocketAddress | null = null,
  ) {
    this.fd = channel.fd();
    this.#channel = channel;
    this.#remote = channel.getRemoteAddress() ?? unknownPeer(socketFamily(channel));
    this.#local = local;
    if (this.#remote.path === undefined) tune(this.fd, settings);
    try {
      this.#key = reactor.register(channel, OP_READ, this);
    } catch (error) {
      channel.close();
      throw error;
    }
  }

  attach(session: Session): void {
    this.#session = session;
  }

  /** One read and one write at most, so that no peer can keep the others waiting. */
  run(key: SelectionKey<Handler>): void {
    if (key.isWritable()) this.#sendBacklog();
    if (!key.isReadable()) return;
    if (this.#flags & READING) this.#read();
    else this.#updateInterest();
  }

  write(message: string | Uint8Array): void {
    const { highWaterMark, maxBufferedBytes } = this.#session.host.settings;
    this.#outbox.write(message, Math.min(highWaterMark, maxBufferedBytes));
  }

  bufferedBytes(): number {
    return this.#outbox.size();
  }

  /** Most pauses end before more data comes, so the kernel is told only if some does. */
  setReading(reading: boolean): void {
    this.#flags = reading ? this.#flags | READING : this.#flags & ~READING;
    if (reading && !(this.#key.interestOps() & OP_READ)) this.#updateInterest();
  }

  endOutput(): void {
    this.#flags |= ENDING;
    this.#outbox.flush();
    this.#goOnEnding();
  }

  finish(): void {
    this.#flags |= FINISHING;
    this.endOutput();
  }

  close(): void {
    if (this.fd < 0) return;
    this.localAddress(); // While there is still a socket to ask.
    this.fd = -1;
    this.#outbox.discard();
    this.#linger?.cancel();
    if (!(this.#flags & DISOWNED)) {
      this.#channel.close();
      return;
    }
    // The channel may be half-way through a detach(), after which closing it does nothing.
    this.defer(() => {
      this.#channel.close();
    });
  }

  /** Whether the peer has neither sent anything nor gone, even if the reactor has yet to say so. */
  isQuiet(): boolean {
    return native.peek(this.fd) === -errno.EAGAIN;
  }

  defer(task: () => void): void {
    process.nextTick(task);
  }

  idleWatch(timeout: number): IdleWatch {
    return IdleWatch.shared(timeout);
  }

  setKeepsAlive(keepsAlive: boolean): void {
    this.#flags = keepsAlive ? this.#flags & ~UNREFERENCED : this.#flags | UNREFERENCED;
    setKeepsAlive(this.#key, keepsAlive || this.#outbox.isBlocked());
  }

  channel(): SocketChannel | null {
    this.#outbox.flush(); // What the user writes on it comes after what is staged.
    return this.fd < 0 ? null : this.#channel;
  }

  localAddress(): SocketAddress {
    return (this.#local ??=
      native.socketName(this.fd, false, record) < 0
        ? unknownPeer(socketFamily(this.#channel))
        : decodeAddress());
  }

  remoteAddress(): SocketAddress {
    return this.#remote;
  }

  progressed(): void {
    this.#session.touch();
  }

  blocked(): void {
    this.#updateInterest();
  }

  failed(result: number, syscall: string, advice?: string): void {
    this.#session.destroy(systemError(result, syscall, { fd: this.fd }, advice));
  }

  outstanding(): number {
    return this.#outbox.size() + Math.max(native.unsentBytes(this.fd), 0);
  }

  isDelivered(): boolean {
    // A Unix socket's bytes are in the peer's queue from the moment they are written.
    const isUnix = this.#remote.path !== undefined;
    return (this.#flags & OUTPUT_SHUT) !== 0 && (isUnix || this.outstanding() === 0);
  }

  lingered(timedOut: boolean): void {
    const advice = 'The peer took nothing for 60 s while the connection was closing';
    if (timedOut) this.failed(-errno.ETIMEDOUT, 'write', advice);
    else this.#session.destroy();
  }

  [ON_CANCEL](): void {
    // A change of interest that the kernel refuses cancels the key too, and has a better error.
    if (this.fd < 0 || this.#flags & CHANGING_INTEREST) return;
    this.#flags |= DISOWNED;
    this.#outbox.flush();
    const unsent = this.#outbox.size();
    const advice = `The channel or its reactor was closed with ${unsent} bytes unsent`;
    if (unsent > 0) this.failed(-errno.ECANCELED, 'write', advice);
    else this.#session.destroy();
  }

  #read(): void {
    const session = this.#session;
    const length = readChunk(this.fd);
    if (length > 0) {
      session.received(takeChunk(length, session.borrows()));
    } else if (length === 0) {
      this.#flags |= INPUT_ENDED;
      session.inputEnded();
      this.#goOnEnding();
    } else if (length !== -errno.EAGAIN) {
      this.failed(length, 'read');
    }
  }

  #sendBacklog(): void {
    this.#outbox.sendBacklog();
    if (this.fd < 0) return;
    this.#session.sent();
    this.#goOnEnding();
    if (!this.#outbox.isBlocked()) this.#updateInterest();
  }

  #goOnEnding(): void {
    if (this.fd < 0 || !(this.#flags & ENDING)) return;
    if (!(this.#flags & OUTPUT_SHUT) && !this.#outbox.isBlocked()) {
      this.#flags |= OUTPUT_SHUT;
      this.#linger?.cancel();
      this.#linger = null;
      // ENOTCONN follows a reset. The next read reports that, after the data that came before it.
      const result = native.shutdown(this.fd, true);
      if (result < 0 && result !== -errno.ENOTCONN) this.failed(result, 'shutdown');
    }
    if (this.fd < 0 || !(this.#flags & FINISHING)) return;
    if (this.#flags & OUTPUT_SHUT && this.#flags & INPUT_ENDED) this.#session.destroy();
    else this.#linger ??= new Linger(this);
  }

  #updateInterest(): void {
    if (!this.#key.isValid()) return;
    const isBlocked = this.#outbox.isBlocked();
    setKeepsAlive(this.#key, isBlocked || !(this.#flags & UNREFERENCED));
    this.#flags |= CHANGING_INTEREST;
    try {
      this.#key.interestOps((this.#flags & READING ? OP_READ : 0) | (isBlocked ? OP_WRITE : 0));
    } catch (error) {
      this.#session.destroy(asError(error));
    }
    this.#flags &= ~CHANGING_INTEREST;
  }
}
