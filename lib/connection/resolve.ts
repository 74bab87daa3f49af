import type { SocketAddress } from '../channels/address.js';
import { dns, net } from '../sys/builtins.js';

/** Every address that a host name stands for, in the resolver's order. */
export function resolve(address: SocketAddress): Promise<SocketAddress[]> {
  const { host, port } = address;
  if (host === undefined || net().isIP(host) !== 0) return Promise.resolve([address]);
  return new Promise((succeed, fail) => {
    dns().lookup(host, { all: true }, (error, found) => {
      if (error) fail(error);
      else succeed(found.map((entry) => ({ host: entry.address, port })));
    });
  });
}
