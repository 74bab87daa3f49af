import type { Bytes } from '../buffer/byte-buffer.js';
import { advance, viewsOf } from '../buffer/bytes.js';
import { OP_READ, OP_WRITE } from '../selector/ops.js';
import { native } from '../sys/addon.js';
import { INTERNAL } from '../sys/arguments.js';
import { codedError } from '../sys/errors.js';
import { platform } from '../sys/platform.js';
import { checked, errno, systemError } from '../sys/system-error.js';
import {
  checkAddress,
  decodeAddress,
  encodeAddress,
  isSameAddress,
  record,
  type Family,
  type SocketAddress,
} from './address.js';
import { adoptSocket } from './adoption.js';
import { Congestion } from './congestion.js';
import { DatagramQueue } from './datagram-queue.js';
import { isIpv4Group, isIpv6Group, Memberships } from './memberships.js';
import { FAMILY } from './abstract-socket.js';
import { NetworkChannel, openSocket, peerOf } from './network-channel.js';
import { renewSocket } from './renewal.js';
import { ipv6OnlyOption } from './socket-options.js';
import { messageViews, NOT_NOW } from './transfer.js';

/** One datagram that was received. */
export interface Datagram {
  /** The sender, or null if it is a Unix socket with no name. */
  address: SocketAddress | null;
  /** The bytes that were stored. It is 0 for an empty datagram. */
  length: number;
  /** Whether the datagram was longer than the buffer. The rest of it is gone. */
  truncated: boolean;
}

/** Room for the largest that UDP can carry. */
const UDP_SEND_BUFFER = 0xffff;

const truncated = new Int32Array(1);

/** A UDP or Unix datagram socket. */
export class DatagramChannel extends NetworkChannel {
  readonly #memberships = new Memberships();
  /** The local host without a peer. The kernel's own answer changes with one. */
  #boundHost: string | undefined;
  /** The peer as `connect` was given it, which the kernel may spell otherwise. */
  #givenPeer: SocketAddress | undefined;
  /** What was waiting in a socket that a disconnect has replaced. */
  #rescued: DatagramQueue | undefined;
  #congestion: Congestion | undefined;

  /** Opens a socket that is neither bound nor connected. */
  static open(family?: Family): DatagramChannel {
    const channel = new DatagramChannel(INTERNAL, ...openSocket(family, true));
    if (platform.limitsDatagrams && family !== 'unix') {
      native.setOption(channel.fd(), 'SO_SNDBUF', UDP_SEND_BUFFER);
    }
    return channel;
  }

  /** Takes ownership of a datagram socket from elsewhere. */
  static adopt(fd: number): DatagramChannel {
    return new DatagramChannel(INTERNAL, fd, adoptSocket(fd, 'a datagram socket'));
  }

  /** `OP_READ` and `OP_WRITE`. */
  validOps(): number {
    return OP_READ | OP_WRITE;
  }

  /** @internal macOS reports `::` for a dual-stack socket on `0.0.0.0`, so the host is kept here. */
  override bind(address: SocketAddress): this {
    const local = checkAddress(address);
    super.bind(local);
    this.#boundHost = local.host === 'localhost' ? undefined : local.host;
    return this;
  }

  /** From now on, talks to this peer alone. */
  connect(address: SocketAddress): this {
    const remote = checkAddress(address);
    const encode = (): Uint8Array => encodeAddress(remote, this[FAMILY], 'connect');
    if (platform.disconnectWidens && remote.host !== undefined) {
      encode(); // A wrong address must leave the old peer in place.
      this.#checkMulticast(remote);
      // The kernel would disconnect by itself.
      if (this.isConnected()) this.disconnect();
      this.#boundHost ??= this.#localName().host;
    }
    checked(native.connect(this.fd(), encode()), 'connect', remote);
    this.#givenPeer = remote;
    return this;
  }

  /** Undoes `connect()`, and keeps the local address. */
  disconnect(): this {
    const { host, port } = this.#localName();
    if (platform.disconnectWidens && host !== undefined && this.isConnected()) {
      const address = { host: this.#boundHost ?? host, port };
      // Only an IPv4 socket that listened everywhere comes out of it as it was.
      if (this[FAMILY] !== 'ipv4' || address.host !== '0.0.0.0') {
        renewSocket(this, address, this.#memberships, () => {
          (this.#rescued ??= new DatagramQueue()).rescue(this.fd());
        });
        return this;
      }
    }
    checked(native.disconnect(this.fd()), 'connect', this.fd());
    // Linux gives up a port that it chose itself.
    const now = this.#localName();
    if (port && now.port === 0) this.bind({ host: now.host, port });
    return this;
  }

  /** Whether it is open and has a peer. */
  isConnected(): boolean {
    return this.isOpen() && this.getRemoteAddress() !== null;
  }

  /** The peer, or null if it is not connected. */
  getRemoteAddress(): SocketAddress | null {
    return peerOf(this.fd());
  }

  /**
   * Sends one datagram, to the peer if there is no `address`.
   * It returns false, and sends nothing, if there is no room now.
   */
  send(from: Bytes | readonly Bytes[], address?: SocketAddress): boolean {
    return this.#send(from, address === undefined ? undefined : checkAddress(address)) >= 0;
  }

  /** Receives one datagram, or returns null if none waits. */
  receive(into: Bytes | readonly Bytes[]): Datagram | null {
    const views = viewsOf(into, 'buffer');
    const fd = this.fd();
    const rescued = this.#rescued?.take(views);
    if (rescued) {
      advance(into, rescued.length);
      return rescued;
    }
    const length = native.receiveFrom(fd, views, record, truncated);
    if (length === NOT_NOW) return null;
    checked(length, 'recvmsg', fd);
    const sender = decodeAddress();
    advance(into, length);
    return { address: sender.path === '' ? null : sender, length, truncated: truncated[0] === 1 };
  }

  /** Receives one datagram and returns its length. Use `receive` to tell an empty one from none. */
  read(into: Bytes | readonly Bytes[]): number {
    return this.receive(into)?.length ?? 0;
  }

  /** Sends one datagram to the peer, and returns its length, or 0 if there is no room now. */
  write(from: Bytes | readonly Bytes[]): number {
    return Math.max(this.#send(from, undefined), 0);
  }

  /** Receives a multicast group's datagrams, on the named interface or the system's choice. */
  join(group: string, interfaceName?: string): this {
    this.#checkGroupFamily(group, interfaceName);
    this.#memberships.join(this, group, interfaceName);
    return this;
  }

  /** Undoes `join()`. */
  leave(group: string, interfaceName?: string): this {
    this.#checkGroupFamily(group, interfaceName);
    this.#memberships.leave(this, group, interfaceName);
    return this;
  }

  /** Returns -1 if there is no room. */
  #send(from: Bytes | readonly Bytes[], target: SocketAddress | undefined): number {
    const views = messageViews(from);
    const fd = this.fd();
    this.#checkMulticast(target);
    const result = target ? this.#sendTo(fd, views, target) : native.sendv(fd, views);
    // Linux watches the receiver of a Unix socket only if it is the peer.
    if (result === -errno.ENOBUFS || (result === NOT_NOW && target?.path !== undefined)) {
      (this.#congestion ??= new Congestion()).refused(fd);
    }
    if (result === NOT_NOW || result === -errno.ENOBUFS) return -1;
    this.#congestion?.sent();
    if (result === -errno.EDESTADDRREQ) {
      throw systemError(result, 'send', { fd }, 'Give an address, or call connect() first');
    }
    advance(from, checked(result, 'send', target ?? fd));
    return result;
  }

  #sendTo(fd: number, views: Uint8Array[], target: SocketAddress): number {
    const result = native.sendTo(fd, views, encodeAddress(target, this[FAMILY], 'send'));
    if (result !== -errno.EISCONN) return result;
    // On macOS a socket that has a peer takes no address, not even that peer's.
    const isPeer = [peerOf(fd), this.#givenPeer].some(
      (peer) => peer && isSameAddress(target, peer, this[FAMILY]),
    );
    if (isPeer) return native.sendv(fd, views);
    throw systemError(result, 'send', target, 'To send to another peer, call disconnect() first');
  }

  /** With no `target` it is the peer. A limit on hops that did nothing would let datagrams escape. */
  #checkMulticast(target: SocketAddress | undefined): void {
    const option = ipv6OnlyOption(this);
    if (option === undefined || !isIpv4Group((target ?? this.getRemoteAddress())?.host ?? ''))
      return;
    throw codedError(
      'ERR_UNSUPPORTED_OPERATION',
      `On macOS an IPv6 socket's ${option} does not hold for an IPv4 group. ` +
        "Send to it from DatagramChannel.open('ipv4').",
    );
  }

  #checkGroupFamily(group: unknown, interfaceName: unknown): void {
    if (!platform.assertsGroupFamily || typeof interfaceName === 'string') return;
    if (typeof group !== 'string' || !isIpv6Group(group)) return;
    if (![this.#boundHost, this.#localName().host].some((host) => host?.includes('.'))) return;
    const advice = 'This socket has an IPv4 address, so it can get nothing from an IPv6 group';
    throw systemError(-errno.EADDRNOTAVAIL, 'setsockopt', { host: group, port: 0 }, advice);
  }

  /** Unlike `getLocalAddress`, this has the wildcard host of a socket that is not bound. */
  #localName(): SocketAddress {
    checked(native.socketName(this.fd(), false, record), 'getsockname', this.fd());
    return decodeAddress();
  }
}
