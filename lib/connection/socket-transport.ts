import { Batch } from '../batch/batch.js';
import { Outbox, type OutboxOwner } from '../batch/outbox.js';
import type { Reader } from '../batch/read-batch.js';
import {
  decodeAddress,
  record,
  type SocketAddress,
  type SocketFamily,
} from '../channels/address.js';
import { FAMILY, peerOf } from '../channels/network-channel.js';
import { SocketChannel, unknownPeer } from '../channels/socket-channel.js';
import { tune } from '../channels/socket-options.js';
import type { EventLoop } from '../reactor/event-loop.js';
import { Driver } from '../selector/driver.js';
import { OP_READ, OP_WRITE } from '../selector/ops.js';
import type { Registration } from '../selector/registration.js';
import { native } from '../sys/addon.js';
import { INTERNAL } from '../sys/arguments.js';
import { asError, codedError } from '../sys/errors.js';
import { errno, systemError } from '../sys/system-error.js';
import { IdleWatch } from './idle-watch.js';
import { Linger, type Lingering } from './linger.js';
import type { Session } from './session.js';
import type { Settings } from './settings.js';
import type { Transport } from './transport.js';

// The two lowest bits of the flags are an index into these.
const FAMILIES: readonly SocketFamily[] = ['unix', 'ipv4', 'ipv6', 'dual'];
const READING = 1 << 2;
const INPUT_ENDED = 1 << 3;
const ENDING = 1 << 4; // Half-close once the backlog is gone.
const OUTPUT_SHUT = 1 << 5;
const FINISHING = 1 << 6;
const UNREFERENCED = 1 << 7;
const CHANGING_INTEREST = 1 << 8;
const CLOSING = 1 << 9;
const CLOSED = 1 << 10;

const NO_PORT = -1;

/**
 * Carries a session over a socket. A server may hold very many that are idle, so whatever an idle
 * one does not need (its channel, its outbox, its addresses as objects) is made on demand.
 */
export class SocketTransport extends Driver implements Transport, Reader, OutboxOwner, Lingering {
  session!: Session;
  readonly #registration: Registration;
  readonly #batch: Batch;
  #flags: number;
  #outbox: Outbox | null = null;
  /** The result of a read that the session has not been given. */
  #held: Buffer | number | null = null;
  #linger: Linger | null = null;
  #local: SocketAddress | null;
  /** The host, or the path if there is no port. */
  #peerName = '';
  #peerPort = NO_PORT;

  /**
   * It takes over the channel's descriptor, even if it throws, and the channel must not be used
   * again. `local` saves a call where the caller knows it.
   */
  constructor(
    channel: SocketChannel,
    loop: EventLoop,
    settings: Settings,
    local: SocketAddress | null = null,
  ) {
    super();
    const family = channel[FAMILY];
    this.#flags = READING | FAMILIES.indexOf(family);
    this.#batch = loop.local(Batch);
    this.#local = local;
    this.#setPeer(channel.getRemoteAddress() ?? unknownPeer(family));
    if (family !== 'unix') tune(channel.fd(), settings);
    try {
      this.#registration = loop.drive(channel.fd(), OP_READ, this);
    } catch (error) {
      channel.close();
      throw error;
    }
  }

  /** -1 once closed, so that nothing can reach a newer socket that has the number. */
  get fd(): number {
    return this.#flags & CLOSED ? -1 : this.#registration.fd;
  }

  // As a Driver. It makes one read and one write at most, so no peer keeps the others waiting.

  ready(ops: number): void {
    if (ops & OP_WRITE) this.#sendBacklog();
    if (!(ops & OP_READ)) return;
    if (!(this.#flags & READING)) this.#updateInterest();
    else if (this.#held !== null) this.deliver();
    // Whoever has the channel may pass the socket on at any time, so its bytes are not read ahead.
    else if (this.#registration.channel) this.#batch.reads.readNow(this);
    else this.#batch.reads.readAtEndOfRound(this);
  }

  cancelled(): void {
    // A change of interest that the kernel refuses cancels it too, and has a better error.
    if (this.#flags & (CLOSED | CHANGING_INTEREST)) return;
    this.#outbox?.flush();
    const unsent = this.bufferedBytes();
    const advice = `The channel or its reactor was closed with ${unsent} bytes unsent`;
    if (unsent > 0) this.failed(-errno.ECANCELED, 'write', advice);
    else this.session.destroy();
  }

  // As a Reader.

  fdToRead(): number {
    return this.#flags & READING && this.#held === null ? this.fd : -1;
  }

  borrows(): boolean {
    return this.session.borrows();
  }

  hold(result: Buffer | number): void {
    if (result !== -errno.EAGAIN) this.#held = result;
  }

  deliver(): void {
    const held = this.#held;
    if (held === null) return;
    if (!(this.#flags & READING)) {
      // An earlier handler in the batch has paused it, and the slab will not wait.
      if (typeof held !== 'number') this.#held = Buffer.from(held);
      return;
    }
    this.#held = null;
    if (typeof held !== 'number') {
      this.session.received(held);
    } else if (held < 0) {
      this.failed(held, 'read');
    } else {
      this.#flags |= INPUT_ENDED;
      this.session.inputEnded();
      this.#goOnEnding();
    }
  }

  // As a Transport.

  attach(session: Session): void {
    this.session = session;
  }

  write(message: string | Uint8Array): void {
    if (message.length === 0) return;
    const { highWaterMark, maxBufferedBytes } = this.session.host.settings;
    (this.#outbox ??= new Outbox(this, this.#batch.writes)).write(
      message,
      Math.min(highWaterMark, maxBufferedBytes),
    );
  }

  bufferedBytes(): number {
    return this.#outbox ? this.#outbox.size() : 0;
  }

  backlogBytes(): number {
    return this.#outbox ? this.#outbox.backlogSize() : 0;
  }

  /** Most pauses end before more data comes, so the kernel is told only if some does. */
  setReading(reading: boolean): void {
    this.#flags = reading ? this.#flags | READING : this.#flags & ~READING;
    if (!reading) return;
    if (!(this.#registration.interest & OP_READ)) this.#updateInterest();
    if (this.#held !== null) this.defer(this.deliver.bind(this));
  }

  endOutput(): void {
    this.#flags |= ENDING;
    this.#outbox?.flush();
    this.#goOnEnding();
  }

  beginClosing(): void {
    this.#flags |= CLOSING;
    this.#watchBacklog();
  }

  finish(): void {
    this.#flags |= FINISHING;
    this.endOutput();
  }

  close(): void {
    if (this.#flags & CLOSED) return;
    this.localAddress(); // While there is still a socket to ask.
    this.#flags |= CLOSED;
    this.#outbox?.discard();
    this.#linger?.cancel();
    this.#outbox = this.#held = null;

    const { channel, fd, registry, valid } = this.#registration;
    registry.cancel(this.#registration);
    if (!channel) native.close(fd);
    else if (valid) channel.close();
    // The channel may be half-way through a detach(), after which closing it does nothing.
    else this.defer(channel.close.bind(channel));
  }

  lossOnClose(): Error | undefined {
    const data = this.#held;
    if (!this.#registration.channel || !Buffer.isBuffer(data)) return undefined;
    const message =
      `${data.length} bytes had been read when the socket was given away, and are in this ` +
      "error's data. Call channel() in open on a connection that may be handed over.";
    return Object.assign(codedError('ERR_UNREAD_DATA', message), { data: Buffer.from(data) });
  }

  defer(task: () => void): void {
    process.nextTick(task);
  }

  idleWatch(timeout: number): IdleWatch {
    return IdleWatch.shared(timeout);
  }

  setKeepsAlive(keepsAlive: boolean): void {
    this.#flags = keepsAlive ? this.#flags & ~UNREFERENCED : this.#flags | UNREFERENCED;
    const registration = this.#registration;
    registration.registry.setKeepsAlive(registration, keepsAlive || this.backlogBytes() > 0);
  }

  channel(): SocketChannel | null {
    this.#outbox?.flush(); // What the user writes on it comes after what is staged.
    if (this.#flags & CLOSED) return null;
    const registration = this.#registration;
    if (registration.channel instanceof SocketChannel) return registration.channel;
    const peer = peerOf(this.fd) ?? this.remoteAddress();
    return (registration.channel = new SocketChannel(INTERNAL, this.fd, this.#family(), peer));
  }

  localAddress(): SocketAddress {
    return (this.#local ??=
      native.socketName(this.fd, false, record) < 0
        ? unknownPeer(this.#family())
        : decodeAddress());
  }

  remoteAddress(): SocketAddress {
    const [name, port] = [this.#peerName, this.#peerPort];
    return port === NO_PORT ? { path: name } : { host: name, port };
  }

  setAddresses({ local, remote }: { local: SocketAddress; remote: SocketAddress }): void {
    this.#local = local;
    this.#setPeer(remote);
  }

  /** Whether the peer has neither sent anything nor gone, even if the reactor has yet to say so. */
  isQuiet(): boolean {
    return this.#held === null && native.peek(this.fd) === -errno.EAGAIN;
  }

  // As an OutboxOwner.

  progressed(): void {
    this.session.touch();
  }

  blocked(outbox: Outbox): void {
    this.#outbox = outbox; // It may have reported itself empty earlier in the same write.
    this.#watchBacklog();
    this.#updateInterest();
  }

  failed(result: number, syscall: string, advice?: string): void {
    this.session.destroy(systemError(result, syscall, { fd: this.fd }, advice));
  }

  emptied(): void {
    this.#outbox = null;
  }

  // For Linger.

  outstanding(): number {
    return this.bufferedBytes() + Math.max(native.unsentBytes(this.fd), 0);
  }

  isDelivered(): boolean {
    // A Unix socket's bytes are in the peer's queue from the moment they are written.
    const isUnix = this.#family() === 'unix';
    return (this.#flags & OUTPUT_SHUT) !== 0 && (isUnix || this.outstanding() === 0);
  }

  lingered(timedOut: boolean): void {
    const advice = 'The peer took nothing for 60 s while the connection was closing';
    if (timedOut) this.failed(-errno.ETIMEDOUT, 'write', advice);
    else this.session.destroy();
  }

  #family(): SocketFamily {
    return FAMILIES[this.#flags & 3] as SocketFamily;
  }

  #setPeer(address: SocketAddress): void {
    this.#peerName = address.path ?? address.host;
    this.#peerPort = address.port ?? NO_PORT;
  }

  #sendBacklog(): void {
    this.#outbox?.sendBacklog();
    if (this.#flags & CLOSED) return;
    this.#watchBacklog();
    this.session.sent();
    this.#goOnEnding();
    if (this.backlogBytes() === 0) this.#updateInterest();
  }

  /** While a close waits for promises, one of them may be waiting for a peer that never reads. */
  #watchBacklog(): void {
    if ((this.#flags & (CLOSING | FINISHING | CLOSED)) !== CLOSING) return;
    if (this.backlogBytes() > 0) this.#linger ??= new Linger(this);
    else this.#stopLingering();
  }

  #stopLingering(): void {
    this.#linger?.cancel();
    this.#linger = null;
  }

  #goOnEnding(): void {
    if ((this.#flags & (ENDING | CLOSED)) !== ENDING) return;
    if (!(this.#flags & OUTPUT_SHUT) && this.backlogBytes() === 0) {
      this.#flags |= OUTPUT_SHUT;
      this.#stopLingering();
      // ENOTCONN follows a reset. The next read reports that, after the data that came before it.
      const result = native.shutdown(this.fd, true);
      if (result < 0 && result !== -errno.ENOTCONN) this.failed(result, 'shutdown');
    }
    if ((this.#flags & (FINISHING | CLOSED)) !== FINISHING) return;
    if (this.#flags & OUTPUT_SHUT && this.#flags & INPUT_ENDED) this.session.destroy();
    else this.#linger ??= new Linger(this);
  }

  #updateInterest(): void {
    const registration = this.#registration;
    if (!registration.valid) return;
    if (this.#flags & UNREFERENCED) this.setKeepsAlive(false);
    const ops = (this.#flags & READING ? OP_READ : 0) | (this.backlogBytes() > 0 ? OP_WRITE : 0);
    this.#flags |= CHANGING_INTEREST;
    try {
      registration.registry.setInterest(registration, ops);
    } catch (error) {
      this.session.destroy(asError(error));
    }
    this.#flags &= ~CHANGING_INTEREST;
  }
}
