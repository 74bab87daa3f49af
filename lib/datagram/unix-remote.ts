import { encodeAddress, type UnixAddress } from '../channels/address.js';
import { peerOf } from '../channels/network-channel.js';
import { native } from '../sys/addon.js';
import { errno } from '../sys/system-error.js';

/** What a send gets once the peer has closed: the first two on Linux, and the others on macOS. */
const GONE = [errno.ECONNREFUSED, errno.ENOTCONN, errno.ECONNRESET, errno.EDESTADDRREQ];

/** A Unix socket's peer is a socket and not its name, so one that restarts must be found again. */
export class UnixRemote {
  readonly address: UnixAddress;
  readonly #fd: number;
  /** What the peer calls itself, which a link or a relative path can make another name. */
  #ownName: string | undefined;

  constructor(fd: number, address: UnixAddress) {
    this.#fd = fd;
    this.address = address;
  }

  /** Returns 0 or a negative errno. */
  connect(): number {
    const result = native.connect(this.#fd, encodeAddress(this.address, 'unix', 'connect'));
    if (result === 0) this.#ownName = peerOf(this.#fd)?.path;
    return result;
  }

  /** While there is no peer, the kernel lets anybody's datagrams in. */
  isSender(from: UnixAddress | null): boolean {
    return from !== null && (from.path === this.address.path || from.path === this.#ownName);
  }

  static isGone(result: number): boolean {
    return GONE.includes(-result);
  }

  /** Whether a failure to connect only means that nothing is there yet. */
  static isMissing(result: number): boolean {
    return result === -errno.ENOENT || result === -errno.ECONNREFUSED;
  }
}
