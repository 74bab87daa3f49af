import { familyOf, type SocketAddress } from '../channels/address.js';
import { SocketChannel } from '../channels/socket-channel.js';
import { resolve } from '../connection/resolve.js';
import type { Endpoint } from '../connection/settings.js';
import type { EventLoop } from '../reactor/event-loop.js';
import { Driver } from '../selector/driver.js';
import { OP_CONNECT } from '../selector/ops.js';
import { selectorClosed } from '../selector/registry.js';
import { onAbort } from '../sys/abort.js';
import { Deadline } from '../sys/deadline.js';
import { abortError, invalidUse } from '../sys/errors.js';
import { errno, systemError } from '../sys/system-error.js';

export interface DialLimits {
  /** For the look-up and all the attempts together. */
  readonly timeout: number;
  readonly signal?: AbortSignal;
}

/** Waits for `work`, unless the time runs out or the signal aborts first. */
function within<T>(work: Promise<T>, limits: DialLimits, endpoint: Endpoint): Promise<T> {
  const { timeout, signal } = limits;
  return new Promise((succeed, fail) => {
    const disarm = (): void => {
      deadline.cancel();
      unlisten?.();
    };
    const giveUp = (error: Error): void => {
      fail(error);
      disarm();
    };
    const deadline = new Deadline(timeout, () => {
      const subject = typeof endpoint === 'number' ? { fd: endpoint } : endpoint;
      giveUp(systemError(-errno.ETIMEDOUT, 'connect', subject));
    });
    const unlisten = signal && onAbort(signal, giveUp);
    if (signal?.aborted) giveUp(abortError(signal));
    work.finally(disarm).then(succeed, fail);
  });
}

/** Waits for a connection to succeed or fail. The transport then takes over the registration. */
class Connector extends Driver {
  readonly settled: Promise<void>;
  #succeed!: () => void;
  #fail!: (error: Error) => void;

  constructor(channel: SocketChannel, loop: EventLoop) {
    super();
    this.settled = new Promise((succeed, fail) => {
      this.#succeed = succeed;
      this.#fail = fail;
      loop.drive(channel.fd(), OP_CONNECT, this);
    });
  }

  ready(): void {
    this.#succeed();
  }

  cancelled(): void {
    this.#fail(selectorClosed());
  }
}

/** Closes the channel unless it ends up connected. */
async function attempt(
  channel: SocketChannel,
  endpoint: Endpoint,
  loop: EventLoop,
  limits: DialLimits,
): Promise<SocketChannel> {
  try {
    if (typeof endpoint !== 'number') channel.connect(endpoint);
    while (!channel.finishConnect())
      await within(new Connector(channel, loop).settled, limits, endpoint);
    return channel;
  } catch (error) {
    channel.close();
    throw error;
  }
}

function adoptConnected(fd: number): SocketChannel {
  const channel = SocketChannel.adopt(fd);
  if (channel.isConnected() || channel.isConnectionPending()) return channel;
  throw invalidUse(`fd ${channel.detach()} is a socket that is not connected.`);
}

/** Connects to the first of an endpoint's addresses that answers. */
export async function dial(
  endpoint: Endpoint,
  loop: EventLoop,
  limits: DialLimits,
): Promise<SocketChannel> {
  const { signal } = limits;
  if (signal?.aborted) throw abortError(signal);
  if (typeof endpoint === 'number') {
    return attempt(adoptConnected(endpoint), endpoint, loop, limits);
  }

  const end = performance.now() + limits.timeout;
  const addresses = await within(resolve(endpoint), limits, endpoint);
  const errors: unknown[] = [];
  for (const address of addresses) {
    // Each gets its share of the time, so that a silent address does not use up the others'.
    const timeout = Math.max(end - performance.now(), 0) / (addresses.length - errors.length);
    try {
      return await attempt(open(address), address, loop, { timeout, signal });
    } catch (error) {
      if (signal?.aborted) throw abortError(signal);
      errors.push(error);
    }
  }
  // An address of a family that this machine lacks says nothing about the peer.
  throw errors.find((error) => !isLocalLack(error)) ?? errors[0];
}

const open = (address: SocketAddress): SocketChannel => SocketChannel.open(familyOf(address));

function isLocalLack(error: unknown): boolean {
  const { code } = error as NodeJS.ErrnoException;
  return code === 'EAFNOSUPPORT' || code === 'EADDRNOTAVAIL' || code === 'ENETUNREACH';
}
