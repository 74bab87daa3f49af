// The stand-in's timing mode: a network namespace whose loopback behaves like a Mac's, for Node's
// own sockets as well as the addon's. It needs user namespaces, /dev/net/tun and iproute2.
import { join } from 'node:path';
import { compile } from '../../scripts/compile.js';
import { cache, fail } from '../../scripts/project.js';

const DEVICE = 'late0';

/**
 * XNU's tcp_sbrcv_grow enlarges a receive buffer as bytes arrive, read or not, up to 4 MB. Linux
 * opens its window in the same way, but only within the size that it starts with.
 * @param {number} seed
 */
function receiveBuffer(seed) {
  const size = (1 << 20) + ((Math.imul(seed, 2654435761) >>> 0) % (3 << 20));
  return `4096 ${size} ${4 << 20}`;
}

/** @param {number} seed */
function setUp(seed) {
  const settings = {
    'core/somaxconn': 128,
    'ipv4/tcp_rmem': receiveBuffer(seed),
    'ipv4/icmp_ratemask': 0, // Loopback has no limit on refusals.
    'ipv4/conf/all/rp_filter': 0,
    [`ipv4/conf/${DEVICE}/rp_filter`]: 0,
    [`ipv4/conf/${DEVICE}/accept_local`]: 1,
    [`ipv4/conf/${DEVICE}/route_localnet`]: 1,
  };
  return [
    'ip link set lo up',
    `ip tuntap add ${DEVICE} mode tun`,
    ...Object.entries(settings).map(([name, value]) => `echo ${value} >/proc/sys/net/${name}`),
    `ip link set ${DEVICE} mtu 16384 txqueuelen 32767 up`,
    // What is sent to 127.0.0.1 leaves by the device, and is local only when it comes back.
    `ip route add 127.0.0.1 dev ${DEVICE} src 127.0.0.1 table 1`,
    'ip rule add preference 1 iif lo lookup 1',
    'ip rule add preference 2 lookup local',
    'ip rule delete preference 0',
  ];
}

/**
 * @param {string} setting The seed, as it was typed.
 * @returns {Promise<string[]>} The words that go before a command to run it in this mode.
 */
export async function withTiming(setting) {
  if (!/^\d{1,9}$/.test(setting)) fail(`A seed is a whole number, and not "${setting}".`);
  const loopback = join(cache, 'stand-in/loopback/loopback');
  await compile({ output: loopback, sources: ['test/stand-in/loopback.cc'], flags: ['-O2'] });
  const script = [...setUp(Number(setting)), 'exec "$@"'].join(' && ');
  const namespace = ['unshare', '--map-root-user', '--net', 'sh', '-c', script, 'sh'];
  return [...namespace, loopback, DEVICE, setting];
}
