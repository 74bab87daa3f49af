// The one place that tests ask about the system. docs/platforms.md lists each difference.
import { readFileSync } from 'node:fs';
import { networkInterfaces } from 'node:os';
import { Selector } from 'nio-selector';

const probe = Selector.open();
probe.close();

// How the system behaves. The stand-in counts as macOS, so it takes the branches that a Mac takes.
export const isLinux = probe.backend === 'epoll';
export const isMacos = !isLinux;

// What the machine offers to a test, whichever system the addon is built for.
/** LD_PRELOAD, the benchmark's load generator, and ports and descriptors by the ten thousand. */
export const hasLinuxTools = process.platform === 'linux';
export const hasIpv6 = Object.values(networkInterfaces())
  .flat()
  .some(({ address }) => address === '::1');
export const loopbackName = hasLinuxTools ? 'lo' : 'lo0';
/** The root of a user namespace has no other user to become. */
export const canChangeUser =
  process.getuid() === 0 &&
  !(hasLinuxTools && /\s1$/.test(readFileSync('/proc/self/uid_map', 'latin1').trim()));
