import { spawnSync } from 'node:child_process';
import { outputOf, sourceOf, start } from './processes.js';

// A network and a host name of the test's own. Its one interface besides loopback leads nowhere.
const SETUP = `
  ip link set lo up && ip link add inner type veth peer name outer &&
  ip address add 198.51.100.1/24 broadcast + dev inner &&
  { ip address add 2001:db8::1/64 dev inner nodad || true; } &&
  ip link set outer up && ip link set inner up && ip route add default dev inner && exec "$@"`;
const UNSHARE = ['--map-root-user', '--net', '--uts', 'sh', '-c', SETUP, 'sh'];

export const hasNamespaces = spawnSync('unshare', [...UNSHARE, 'true']).status === 0;

export const hasTun =
  spawnSync('sh', ['-c', 'test -c /dev/net/tun && : </dev/net/tun']).status === 0;

export const startInNamespace = (command, args) => start('unshare', [...UNSHARE, command, ...args]);

export function runInNamespace(main, input) {
  const args = ['--input-type=module', '-e', sourceOf(main, input)];
  return outputOf(startInNamespace(process.execPath, args));
}
