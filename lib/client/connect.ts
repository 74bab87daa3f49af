import type { Bytes } from '../buffer/byte-buffer.js';
import { checkHandler } from '../connection/callbacks.js';
import { createSession } from '../connection/connection-handle.js';
import type { Connection, ConnectionHandler } from '../connection/connection.js';
import { warnOfForeignOptions } from '../connection/foreign-options.js';
import { checkReactor, checkSettings, loopFor } from '../connection/settings.js';
import { SocketTransport } from '../connection/socket-transport.js';
import { checkSignal, checkTimeLimit } from '../sys/arguments.js';
import { callersScope } from '../sys/async-scope.js';
import { dial } from './dial.js';
import { checkRoute, type ClientOptions } from './route.js';

/** Options for `connect`. */
export interface ConnectOptions extends ClientOptions {
  /** Milliseconds before the attempt fails with `ETIMEDOUT`. By default, or at 0, the system's. */
  timeout?: number;
  /** Aborts the attempt. It has no effect once connected. */
  signal?: AbortSignal;
}

/**
 * Connects to a TCP or Unix server, and takes the first of a name's addresses that answers. It resolves after the
 * handler's `open`. If it rejects, no callback has run.
 */
export async function connect<Out = string | Bytes, Context = unknown>(
  options: ConnectOptions,
  handler: ConnectionHandler<Buffer, Out, Context>,
): Promise<Connection<Out, Context>> {
  const settings = checkSettings(options, false);
  const route = checkRoute(options);
  const timeout = checkTimeLimit(options.timeout, 'timeout');
  const signal = checkSignal(options.signal);
  const host = { handler: checkHandler(handler), settings };
  const loop = loopFor(checkReactor(options));

  const channel = await dial(route, loop, { timeout, signal });
  warnOfForeignOptions(options, ['signal']);
  const session = createSession(SocketTransport.over(channel, loop, settings), host);
  session.start(callersScope());
  return session.connection as Connection<Out, Context>;
}
