// A route is where a datagram came from or goes to, in words, as native/route.h lays it out.
import { native } from '../sys/addon.js';
import { MAX_SOCKADDR } from '../channels/address.js';

/** The words before the sockaddr. */
export const HEADER_WORDS = 6;
export const MAX_ROUTE_WORDS = HEADER_WORDS + MAX_SOCKADDR / 4;

// Places in a route, in bytes.
export const NAME_SIZE = 0;
export const NAME_FAMILY = 1;
export const SOURCE_FAMILY = 2;
export const NAME = HEADER_WORDS * 4;
export const PORT = NAME + 2;

/** A route, and the port to put in it, so that one route serves all of a host's ports. */
export interface Target {
  readonly route: Int32Array;
  /** -1 to leave the route as it is. */
  readonly port: number;
}

/** The socket's own peer. */
export const PEER: Target = { route: new Int32Array(HEADER_WORDS), port: -1 };

export const wordsFor = (bytes: number): number => (bytes + 3) >>> 2;

/** The route to the address in a record, or a negative errno. */
export function routeTo(record: Uint8Array): Int32Array | number {
  const bytes = new Uint8Array(MAX_ROUTE_WORDS * 4);
  const size = native.toSockaddr(record, bytes.subarray(NAME));
  if (size < 0) return size;
  bytes[NAME_SIZE] = size;
  return new Int32Array(bytes.buffer).slice(0, HEADER_WORDS + wordsFor(size));
}
