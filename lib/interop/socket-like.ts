import type { AddressInfo } from 'node:net';
import type { DuplexOptions } from 'node:stream';
import type { SocketAddress } from '../channels/address.js';
import type { IdleEntry } from '../connection/idle-watch.js';
import type { Session } from '../connection/session.js';
import type { Tuning } from '../connection/transport.js';
import { checkBoolean, checkDuration, checkFunction, checkTimeLimit } from '../sys/arguments.js';
import { stream } from '../sys/builtins.js';
import type { DuplexSocket } from './duplex-socket.js';

/** The key of the entry for `setTimeout`, which a subclass tells of traffic. */
export const TIMEOUT: unique symbol = Symbol('timeout');

export interface SocketLike extends DuplexSocket {
  bytesRead: number;
  bytesWritten: number;
  [TIMEOUT]: IdleEntry | null;
}

const familyOf = ({ host }: SocketAddress): 'IPv4' | 'IPv6' | undefined =>
  host === undefined ? undefined : host.includes(':') ? 'IPv6' : 'IPv4';

/** A Duplex with `net.Socket`'s addresses, options and timeout, and no way yet to read or write. */
export function defineSocketLike(): new (session: Session, options: DuplexOptions) => SocketLike {
  return class extends stream().Duplex {
    bytesRead = 0;
    bytesWritten = 0;
    readonly connecting = false;
    [TIMEOUT]: IdleEntry | null = null;
    readonly #session: Session;

    constructor(session: Session, options: DuplexOptions) {
      super(options);
      this.#session = session;
    }

    get remoteAddress(): string | undefined {
      return this.#session.connection.remoteAddress.host;
    }

    get remotePort(): number | undefined {
      return this.#session.connection.remoteAddress.port;
    }

    get remoteFamily(): 'IPv4' | 'IPv6' | undefined {
      return familyOf(this.#session.connection.remoteAddress);
    }

    get localAddress(): string | undefined {
      return this.#session.connection.localAddress.host;
    }

    get localPort(): number | undefined {
      return this.#session.connection.localAddress.port;
    }

    address(): AddressInfo | Record<string, never> {
      const local = this.#session.connection.localAddress;
      if (local.path !== undefined) return {};
      return { address: local.host, family: familyOf(local) ?? '', port: local.port };
    }

    setTimeout(timeout: number, callback?: () => void): this {
      const limit = checkTimeLimit(timeout, 'timeout');
      if (callback !== undefined) checkFunction(callback, 'callback');
      this[TIMEOUT]?.cancel();
      this[TIMEOUT] = null;
      if (limit === Infinity || this.destroyed)
        return callback ? this.off('timeout', callback) : this;
      const { transport } = this.#session;
      this[TIMEOUT] = transport.idleWatch(limit).add({
        // A large write that is getting somewhere is traffic.
        queuedBytes: () =>
          this.#session.isClosed() ? 0 : transport.bufferedBytes() + transport.queuedBytes(),
        idle: () => {
          if (this.#session.wantsData() && transport.look() !== 'nothing') return;
          this[TIMEOUT]?.cancel(); // The next traffic puts it back.
          this.#session.defer(() => this.emit('timeout'));
        },
      });
      return callback ? this.once('timeout', callback) : this;
    }

    setNoDelay(noDelay = true): this {
      return this.#tune({ noDelay: checkBoolean(noDelay, 'noDelay') });
    }

    setKeepAlive(enable = false, initialDelay = 0): this {
      checkDuration(initialDelay, 'initialDelay');
      return this.#tune({ keepAlive: checkBoolean(enable, 'enable') && (initialDelay || true) });
    }

    destroySoon(): void {
      if (this.writable) this.end();
      if (this.writableFinished) this.destroy();
      else this.once('finish', () => this.destroy());
    }

    ref(): this {
      this.#session.connection.ref();
      return this;
    }

    unref(): this {
      this.#session.connection.unref();
      return this;
    }

    #tune(tuning: Tuning): this {
      if (!this.#session.isClosed()) this.#session.transport.tune(tuning);
      return this;
    }
  };
}
