import type { SocketAddress } from '../channels/address.js';
import type { SocketChannel } from '../channels/socket-channel.js';
import type { IdleWatch } from './idle-watch.js';
import type { Session } from './session.js';

/** What carries a session's bytes: a socket, or memory in a test. */
export interface Transport {
  /** From now on it reports to this session. A pooled socket has one for each lease. */
  attach(session: Session): void;
  /** Takes the bytes as they are now. A failure goes to `session.destroy`. */
  write(message: string | Uint8Array): void;
  bufferedBytes(): number;
  /** The part of that which the peer has had no room for. The rest is never over a limit. */
  backlogBytes(): number;
  setReading(reading: boolean): void;
  /** Half-closes, once what is buffered has been sent. */
  endOutput(): void;
  /** A graceful close has begun, so from now on a peer that takes nothing is cut off. */
  beginClosing(): void;
  /** Half-closes too, and then destroys the session once closing can lose nothing. */
  finish(): void;
  close(): void;
  /** An error, if closing now would take bytes from someone who has been given the socket. */
  lossOnClose(): Error | undefined;

  /** Runs a task soon, outside the present call. */
  defer(task: () => void): void;
  idleWatch(timeout: number): IdleWatch;
  setKeepsAlive(keepsAlive: boolean): void;
  channel(): SocketChannel | null;
  localAddress(): SocketAddress;
  remoteAddress(): SocketAddress;
  /** Reports these from now on, as a balancer asks. */
  setAddresses(addresses: { local: SocketAddress; remote: SocketAddress }): void;
}
