import type { SocketChannel } from '../channels/socket-channel.js';
import type { Destination } from '../server/acceptor.js';
import { native } from '../sys/addon.js';
import { Lane } from './lane.js';
import type { ServerPlan } from './messages.js';
import type { Seat } from './seat.js';

/** Deals one server's accepted sockets round a group's workers. */
export class Dealer implements Destination {
  onRoom = (): void => undefined;
  readonly #plan: ServerPlan;
  readonly #seats: readonly Seat[];
  readonly #limit: number;
  readonly #lanes = new Map<Seat, Lane>();
  #turn = 0;
  /** Taken back from a worker that died before it saw them. This thread owns them meanwhile. */
  readonly #orphans: number[] = [];
  readonly #whenEmpty: (() => void)[] = [];
  #isClosing = false;

  constructor(plan: ServerPlan, seats: readonly Seat[], limit: number) {
    this.#plan = plan;
    this.#seats = seats;
    this.#limit = limit;
    for (const seat of seats) if (seat.isReady()) this.join(seat);
  }

  join(seat: Seat): void {
    if (this.#isClosing) return;
    const lane = new Lane();
    this.#lanes.set(seat, lane);
    seat.send({ type: 'serve', lane: lane.memory, ...this.#plan });
  }

  leave(seat: Seat): void {
    this.#orphans.push(...(this.#lanes.get(seat)?.reclaim() ?? []));
    this.#lanes.delete(seat);
  }

  /** For when a worker has joined, left or sent news. */
  refresh(): void {
    if (this.#isClosing) {
      for (const fd of this.#orphans.splice(0)) native.close(fd);
      if (this.count() === 0) for (const done of this.#whenEmpty.splice(0)) done();
      return;
    }
    while (this.#orphans.length > 0 && this.#checkOrAsk(() => this.#findLane())) {
      const fd = this.#orphans.shift() as number;
      native.release(fd);
      this.#deal(fd);
    }
    this.onRoom();
  }

  /** Whether it has closed and has said so. */
  isDone(): boolean {
    return this.#isClosing && this.#whenEmpty.length === 0;
  }

  count(): number {
    let count = this.#orphans.length;
    for (const lane of this.#lanes.values()) count += lane.live();
    return count;
  }

  hasRoom(): boolean {
    return this.#checkOrAsk(() => this.count() < this.#limit && this.#findLane());
  }

  take(channel: SocketChannel): void {
    this.#deal(channel.detach());
  }

  close(grace: number): Promise<void> {
    this.#isClosing = true;
    for (const seat of this.#lanes.keys()) {
      seat.send({ type: 'close', server: this.#plan.server, grace });
    }
    return new Promise((resolve) => {
      this.#whenEmpty.push(resolve);
      this.refresh();
    });
  }

  /** If the answer is no, a worker will wake this thread when that may have changed. */
  #checkOrAsk(check: () => boolean): boolean {
    if (check()) return true;
    for (const lane of this.#lanes.values()) lane.askForNews();
    return check();
  }

  /** Moves the turn on to a worker whose ring has room. */
  #findLane(): boolean {
    for (let left = this.#seats.length; left > 0; left--) {
      if (this.#lanes.get(this.#seats[this.#turn] as Seat)?.hasRoom()) return true;
      this.#turn = (this.#turn + 1) % this.#seats.length;
    }
    return false;
  }

  /** Only after #findLane has said yes. No other thread fills a ring, so that still holds. */
  #deal(fd: number): void {
    const seat = this.#seats[this.#turn] as Seat;
    this.#turn = (this.#turn + 1) % this.#seats.length;
    this.#lanes.get(seat)?.put(fd);
    seat.setKeepsAlive(true);
    seat.wake();
  }
}
