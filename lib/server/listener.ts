import { familyOf, type SocketAddress } from '../channels/address.js';
import { ServerSocketChannel } from '../channels/server-socket-channel.js';
import { resolve } from '../connection/resolve.js';
import { checkEndpoint, type ConnectionOptions } from '../connection/settings.js';
import { checkBoolean, checkInteger, checkLimit } from '../sys/arguments.js';
import { invalidUse } from '../sys/errors.js';
import { bindToFile } from './socket-file.js';

/** Options for `listen`. */
export interface ListenOptions extends ConnectionOptions {
  /** How many clients may wait to be accepted. The default is the system's limit. */
  backlog?: number;
  /** At this many open connections, new clients wait in the backlog. By default there is no limit. */
  maxConnections?: number;
  /** `SO_REUSEPORT`, so that several servers can listen on one port. */
  reusePort?: boolean;
}

/** @internal A listening socket, with its socket file if it has one. */
export interface Listener {
  readonly channel: ServerSocketChannel;
  readonly address: SocketAddress;
  close(): void;
}

/** @internal */
export function checkMaxConnections({ maxConnections = Infinity }: ListenOptions): number {
  return checkLimit(maxConnections, 'maxConnections', 1);
}

function listenerOn(channel: ServerSocketChannel, removeFile?: () => void): Listener {
  const address = channel.getLocalAddress();
  if (!address) {
    throw invalidUse(`fd ${channel.detach()} is a socket with no address, so it is not listening.`);
  }
  const close = (): void => {
    if (channel.isOpen()) removeFile?.();
    channel.close();
  };
  return { channel, address, close };
}

/** @internal */
export async function openListener(options: ListenOptions): Promise<Listener> {
  const endpoint = checkEndpoint(options);
  const { backlog = 0, reusePort = false } = options;
  checkInteger(backlog, 'backlog', 0);
  checkBoolean(reusePort, 'reusePort');
  if (typeof endpoint === 'number') return listenerOn(ServerSocketChannel.adopt(endpoint));

  const [address = endpoint] = await resolve(endpoint);
  const channel = ServerSocketChannel.open(familyOf(address));
  try {
    if (reusePort) channel.setOption('SO_REUSEPORT', true);
    return address.path === undefined || address.path.startsWith('\0')
      ? listenerOn(channel.bind(address, backlog))
      : listenerOn(channel, bindToFile(channel, address.path, backlog));
  } catch (error) {
    channel.close();
    throw error;
  }
}
