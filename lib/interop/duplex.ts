import type { AddressInfo } from 'node:net';
import type { Duplex } from 'node:stream';
import { sessionOf } from '../connection/connection-handle.js';
import type { Connection, ConnectionHandler } from '../connection/connection.js';
import { checkBoolean, checkFunction, checkObject } from '../sys/arguments.js';
import { openStream, type ConnectionStream } from './connection-stream.js';

/** A connection as a Node stream, with enough of `net.Socket` for `node:tls`, `node:http` and `ws`. */
export interface DuplexSocket extends Duplex {
  /** The peer's IP address. These are undefined on a Unix socket. */
  readonly remoteAddress: string | undefined;
  /** The peer's port. */
  readonly remotePort: number | undefined;
  /** The family of the peer's address. */
  readonly remoteFamily: 'IPv4' | 'IPv6' | undefined;
  /** This end's IP address. */
  readonly localAddress: string | undefined;
  /** This end's port. */
  readonly localPort: number | undefined;
  /** Bytes received so far. Both counts stay 0 if the stream carries messages. */
  readonly bytesRead: number;
  /** Bytes passed to the connection so far. */
  readonly bytesWritten: number;
  /** This end, as `net.Socket` reports it. */
  address(): AddressInfo | Record<string, never>;
  /** Emits `'timeout'` after this long without traffic. 0 turns it off. */
  setTimeout(timeout: number, callback?: () => void): this;
  /** Sets `TCP_NODELAY`. */
  setNoDelay(noDelay?: boolean): this;
  /** Probes a silent peer, after `initialDelay` milliseconds. */
  setKeepAlive(enable?: boolean, initialDelay?: number): this;
  /** Ends the stream, and destroys it once all that was written has been passed on. */
  destroySoon(): void;
  /** Lets the connection keep the process alive, which is the default. */
  ref(): this;
  /** Lets the process exit although the connection is open. */
  unref(): this;
}

/** Options for `duplex`. */
export interface DuplexOptions {
  /** Whether you can go on writing after the peer's end, as by default. If so, end it yourself. */
  allowHalfOpen?: boolean;
  /** Runs when the server is closing. `'keep'` leaves the stream open for the grace period. */
  shutdown?: (socket: DuplexSocket) => unknown;
}

/** A handler that gives each connection to `onSocket` as a stream. After a pipeline it carries messages. */
export function duplex(
  onSocket: (socket: DuplexSocket) => unknown,
  options: DuplexOptions = {},
): ConnectionHandler<unknown, unknown> {
  checkFunction(onSocket, 'onSocket');
  checkObject(options, 'options');
  const { allowHalfOpen = true, shutdown } = options;
  checkBoolean(allowHalfOpen, 'allowHalfOpen');
  if (shutdown !== undefined) checkFunction(shutdown, 'shutdown');

  const streams = new WeakMap<object, ConnectionStream>();
  const streamOf = (connection: Connection<unknown>): ConnectionStream =>
    streams.get(connection) as ConnectionStream;

  return {
    open(connection) {
      const socket = openStream(sessionOf(connection), allowHalfOpen);
      streams.set(connection, socket);
      const result = onSocket(socket);
      return Promise.resolve(result).catch((thrown: unknown) => {
        // A `for await` or a stream.pipeline rethrows the connection's own end, which is no news.
        if (!socket.isOwnFailure(thrown)) throw thrown;
      });
    },
    data(connection, message) {
      streamOf(connection).received(message);
    },
    drain(connection) {
      streamOf(connection).drained();
    },
    end(connection) {
      streamOf(connection).peerEnded();
      return 'keep';
    },
    idle: (connection) => {
      streamOf(connection).close();
    },
    async shutdown(connection) {
      const socket = streamOf(connection);
      const verdict: unknown = await shutdown?.(socket);
      if (verdict !== 'keep') socket.close();
      return verdict;
    },
    // Behind a handshake that fails, this comes with no `open`.
    error: (connection, error) => streams.get(connection)?.fail(error),
    close(connection) {
      streamOf(connection).connectionClosed();
    },
  };
}
