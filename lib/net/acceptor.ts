import type { SocketChannel } from '../channels/socket-channel.js';
import { ON_CANCEL, setKeepsAlive, type Handler, type Reactor } from '../reactor/reactor.js';
import { OP_ACCEPT } from '../selector/ops.js';
import type { SelectionKey } from '../selector/selection-key.js';
import { Deadline } from '../sys/deadline.js';
import { asError } from '../sys/errors.js';
import type { Listener } from './listener.js';

/** Where accepted sockets go: to sessions on this thread, or to other threads. */
export interface Destination {
  /** Set by the server. Call it when `hasRoom` may have become true. */
  onRoom: () => void;
  count(): number;
  hasRoom(): boolean;
  /** It owns the channel, even if it throws. */
  take(channel: SocketChannel): void;
  /** It may be called again, with a shorter grace. */
  close(grace: number): Promise<void>;
}

/** So that a flood of new connections leaves time for those that are open. */
const MAX_ACCEPTS_IN_A_ROUND = 64;

/** Nothing says when a descriptor becomes free, so a server that has run out tries again. */
const RETRY_DELAY = 50;

/** The handler of a listening socket's key, and Lea's acceptor. */
export class Acceptor {
  readonly #listener: Listener;
  readonly #destination: Destination;
  readonly #key: SelectionKey<Handler>;
  #retry: Deadline | null = null;
  #hasWarned = false;

  constructor(listener: Listener, reactor: Reactor, destination: Destination) {
    this.#listener = listener;
    this.#destination = destination;
    try {
      this.#key = reactor.register(listener.channel, OP_ACCEPT, this);
    } catch (error) {
      listener.close();
      throw error;
    }
    destination.onRoom = () => {
      this.#resume();
    };
  }

  run(key: SelectionKey<Handler>): void {
    for (let count = 0; count < MAX_ACCEPTS_IN_A_ROUND && key.isValid(); count++) {
      if (!this.#destination.hasRoom()) {
        key.interestOps(0); // Clients wait in the backlog.
        return;
      }
      try {
        const channel = this.#listener.channel.accept();
        if (!channel) return;
        this.#destination.take(channel);
      } catch (error) {
        this.#backOff(asError(error));
        return;
      }
    }
  }

  setKeepsAlive(keepsAlive: boolean): void {
    setKeepsAlive(this.#key, keepsAlive);
  }

  [ON_CANCEL](): void {
    this.#retry?.cancel();
    this.#listener.close();
  }

  #backOff(error: Error): void {
    if (!this.#hasWarned) {
      const detail = 'Open connections go on, and accepting resumes when it can.';
      process.emitWarning(error.message, { code: (error as NodeJS.ErrnoException).code, detail });
    }
    this.#hasWarned = true;
    if (!this.#key.isValid()) return;
    this.#key.interestOps(0);
    this.#retry?.cancel();
    this.#retry = new Deadline(RETRY_DELAY, () => {
      this.#resume();
    });
  }

  #resume(): void {
    if (this.#key.isValid() && this.#key.interestOps() === 0) this.#key.interestOps(OP_ACCEPT);
  }
}
