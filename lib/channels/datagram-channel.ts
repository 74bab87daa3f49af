import type { Bytes } from '../buffer/byte-buffer.js';
import { advance, viewsOf } from '../buffer/bytes.js';
import { OP_READ, OP_WRITE } from '../selector/ops.js';
import { native } from '../sys/addon.js';
import { checkString, INTERNAL } from '../sys/arguments.js';
import { net } from '../sys/builtins.js';
import { invalidValue, outOfRange } from '../sys/errors.js';
import { checked, errno, systemError } from '../sys/system-error.js';
import {
  checkAddress,
  decodeAddress,
  encodeAddress,
  familyOf,
  record,
  type Family,
  type SocketAddress,
} from './address.js';
import { adoptSocket } from './adoption.js';
import { FAMILY, NetworkChannel, openSocket, peerOf } from './network-channel.js';
import { interfaceIndex } from './socket-options.js';
import { NOT_NOW } from './transfer.js';

/** One datagram that was received. */
export interface Datagram {
  /** The sender, or null if it is a Unix socket with no name. */
  address: SocketAddress | null;
  /** The bytes that were stored. It is 0 for an empty datagram. */
  length: number;
  /** Whether the datagram was longer than the buffer. The rest of it is gone. */
  truncated: boolean;
}

/** The addon uses no more than this, and a datagram must go whole. */
const MAX_BUFFERS = 1024;

const truncated = new Int32Array(1);

/** A UDP or Unix datagram socket. */
export class DatagramChannel extends NetworkChannel {
  /** Opens a socket that is neither bound nor connected. */
  static open(family?: Family): DatagramChannel {
    return new DatagramChannel(INTERNAL, ...openSocket(family, true));
  }

  /** Takes ownership of a datagram socket from elsewhere. */
  static adopt(fd: number): DatagramChannel {
    return new DatagramChannel(INTERNAL, fd, adoptSocket(fd, 'a datagram socket'));
  }

  /** `OP_READ` and `OP_WRITE`. */
  validOps(): number {
    return OP_READ | OP_WRITE;
  }

  /** From now on, talks to this peer alone. */
  connect(address: SocketAddress): this {
    const remote = checkAddress(address);
    const encoded = encodeAddress(remote, this[FAMILY], 'connect');
    checked(native.connect(this.fd(), encoded), 'connect', remote);
    return this;
  }

  /** Undoes `connect()`, and keeps the local port. */
  disconnect(): this {
    const port = this.getLocalAddress()?.port;
    checked(native.disconnect(this.fd()), 'connect', this.fd());
    // Linux gives up a port that it chose itself.
    if (port !== undefined && !this.getLocalAddress()) {
      const { host = '' } = decodeAddress();
      this.bind({ host, port });
    }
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
    const length = native.receiveFrom(this.fd(), views, record, truncated);
    if (length === NOT_NOW) return null;
    checked(length, 'recvmsg', this.fd());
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
    return this.#setMembership(group, interfaceName, true);
  }

  /** Undoes `join()`. */
  leave(group: string, interfaceName?: string): this {
    return this.#setMembership(group, interfaceName, false);
  }

  /** Returns -1 if there is no room. */
  #send(from: Bytes | readonly Bytes[], target: SocketAddress | undefined): number {
    const views = viewsOf(from, 'buffer');
    if (views.length > MAX_BUFFERS) {
      throw outOfRange('The number of buffers', `at most ${MAX_BUFFERS}`, views.length);
    }
    const fd = this.fd();
    const result = target
      ? native.sendTo(fd, views, encodeAddress(target, this[FAMILY], 'send'))
      : native.sendv(fd, views);
    if (result === NOT_NOW || result === -errno.ENOBUFS) return -1;
    if (result === -errno.EDESTADDRREQ) {
      throw systemError(result, 'send', { fd }, 'Give an address, or call connect() first');
    }
    advance(from, checked(result, 'send', target ?? fd));
    return result;
  }

  #setMembership(host: string, interfaceName: string | undefined, member: boolean): this {
    const isMulticast = /^(?:2(?:2[4-9]|3\d)\.|ff[\da-f]{2}:)/i.test(checkString(host, 'group'));
    if (!isMulticast || net().isIP(host) === 0) {
      throw invalidValue('group', 'a multicast address', host);
    }
    const group = { host, port: 0 };
    const index = interfaceIndex(interfaceName);
    const encoded = encodeAddress(group, familyOf(group), 'setsockopt');
    checked(native.setMembership(this.fd(), encoded, index, member), 'setsockopt', group);
    return this;
  }
}
