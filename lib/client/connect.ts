import type { Bytes } from '../buffer/byte-buffer.js';
import { checkHandler } from '../connection/callbacks.js';
import { createSession } from '../connection/connection-handle.js';
import type { Connection, ConnectionHandler } from '../connection/connection.js';
import { warnOfForeignOptions } from '../connection/foreign-options.js';
import { checkReactor, checkSettings, loopFor } from '../connection/settings.js';
import { SocketTransport } from '../connection/socket-transport.js';
import type { Transport } from '../connection/transport.js';
import type { EventLoop } from '../reactor/event-loop.js';
import { checkObject, checkSignal, checkTimeLimit } from '../sys/arguments.js';
import { callersScope } from '../sys/async-scope.js';
import { abortError } from '../sys/errors.js';
import { dial, type DialLimits } from './dial.js';
import {
  checkStreams,
  checkUnused,
  pausesByDefault,
  takeStreams,
  type GivenStreams,
  type StreamOptions,
} from './given-streams.js';
import { finishConnecting, isSocket } from './pending-socket.js';
import { checkRoute, type ClientOptions } from './route.js';

/** Options for `connect`. */
export interface ConnectOptions extends ClientOptions, StreamOptions {
  /** Milliseconds before the attempt fails with `ETIMEDOUT`. By default, or at 0, the system's. */
  timeout?: number;
  /** Aborts the attempt. It has no effect once connected. */
  signal?: AbortSignal;
}

/**
 * Connects to a TCP or Unix server, and takes the first of a name's addresses that answers. Or it
 * makes a connection of a stream that is already open: `{ channel }`, `{ fd }` or `{ input, output }`.
 * It resolves after the handler's `open`. If it rejects, no callback has run.
 */
export async function connect<Out = string | Bytes, Context = unknown>(
  options: ConnectOptions,
  handler: ConnectionHandler<Buffer, Out, Context>,
): Promise<Connection<Out, Context>> {
  checkObject(options, 'options');
  const streams = checkStreams(options);
  const settings = checkSettings(options, streams !== null && pausesByDefault(streams));
  const target = streams ?? checkRoute(options);
  const timeout = checkTimeLimit(options.timeout, 'timeout');
  const limits = { timeout, signal: checkSignal(options.signal) };
  const host = { handler: checkHandler(handler), settings };
  const loop = loopFor(checkReactor(options));

  let transport: Transport;
  if ('endpoint' in target) {
    transport = SocketTransport.over(await dial(target, loop, limits), loop, settings);
  } else {
    await untilConnected(target, loop, limits);
    transport = takeStreams(target, loop, settings);
  }
  warnOfForeignOptions(options, ['signal']);
  const session = createSession(transport, host);
  session.start(callersScope());
  return session.connection as Connection<Out, Context>;
}

async function untilConnected(
  streams: GivenStreams,
  loop: EventLoop,
  limits: DialLimits,
): Promise<void> {
  for (const stream of new Set([streams.input, streams.output])) {
    if (limits.signal?.aborted) throw abortError(limits.signal);
    if (!isSocket(stream)) continue;
    checkUnused(stream, loop);
    await finishConnecting(stream, loop, limits);
  }
}
