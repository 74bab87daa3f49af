import { SelectableChannel } from '../selector/selectable-channel.js';
import { native } from '../sys/addon.js';
import { checkOneOf, type Internal } from '../sys/arguments.js';
import { checked, errno } from '../sys/system-error.js';
import {
  checkAddress,
  decodeAddress,
  encodeAddress,
  FAMILY_CODES,
  record,
  type Family,
  type SocketAddress,
  type SocketFamily,
} from './address.js';
import { getOption, setOption, type SocketOptions } from './socket-options.js';

/** @internal The key of a socket's family. */
export const FAMILY: unique symbol = Symbol('family');

/** @internal */
export function openSocket(family: Family | undefined, datagram: boolean): [number, SocketFamily] {
  let chosen: SocketFamily =
    family === undefined ? 'dual' : checkOneOf(family, 'family', ['ipv4', 'ipv6', 'unix']);
  let fd = native.socket(FAMILY_CODES[chosen], datagram);
  if (chosen === 'dual' && (fd === -errno.EAFNOSUPPORT || fd === -errno.EPROTONOSUPPORT)) {
    chosen = 'ipv4';
    fd = native.socket(FAMILY_CODES.ipv4, datagram);
  }
  checked(fd, 'socket');
  // The default differs between systems.
  if (chosen === 'dual' || chosen === 'ipv6') native.setOption(fd, 'IPV6_V6ONLY', 0);
  return [fd, chosen];
}

/** @internal Null if the socket has no peer. */
export function peerOf(fd: number): SocketAddress | null {
  return native.socketName(fd, true, record) < 0 ? null : decodeAddress();
}

/** What every socket has: a local address and options. */
export abstract class NetworkChannel extends SelectableChannel {
  /** @internal */
  readonly [FAMILY]: SocketFamily;

  /** @internal */
  constructor(token: Internal, fd: number, family: SocketFamily) {
    super(token, fd);
    this[FAMILY] = family;
  }

  /** Gives the socket its local address. Port 0 picks a free one. It removes no socket file. */
  bind(address: SocketAddress): this {
    const local = checkAddress(address);
    checked(native.bind(this.fd(), encodeAddress(local, this[FAMILY], 'bind')), 'bind', local);
    return this;
  }

  /** The local address, or null if the socket has none yet. */
  getLocalAddress(): SocketAddress | null {
    checked(native.socketName(this.fd(), false, record), 'getsockname', this.fd());
    const address = decodeAddress();
    return address.port === 0 || address.path === '' ? null : address;
  }

  /** Sets a socket option, as in `setOption('TCP_NODELAY', true)`. */
  setOption<Name extends keyof SocketOptions>(name: Name, value: SocketOptions[Name]): this {
    setOption(this, this[FAMILY], name, value);
    return this;
  }

  /** The value of a socket option. */
  getOption<Name extends keyof SocketOptions>(name: Name): SocketOptions[Name] {
    return getOption(this, this[FAMILY], name) as SocketOptions[Name];
  }

  /** @internal */
  protected override describe(): object {
    const remote = peerOf(this.fd());
    return { local: this.getLocalAddress(), ...(remote && { remote }) };
  }
}
