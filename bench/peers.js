// Finds the peers that are not dependencies of this package.
import { existsSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { cache, isInstalled, run } from '../scripts/project.js';

const folder = join(cache, 'peers');
const BUN_PACKAGE = `@oven/bun-linux-${process.arch === 'arm64' ? 'aarch64' : process.arch}`;
const NETTY_PARTS = [
  'common',
  'buffer',
  'resolver',
  'transport',
  'transport-native-epoll',
  'transport-native-unix-common',
];

export const HOW_TO_INSTALL = 'npm run bench -- --install-peers';

export function installPeers() {
  mkdirSync(folder, { recursive: true });
  const packages = [BUN_PACKAGE, 'epoll@4', 'node-pty@1', 'serialport@13'];
  run('npm', ['install', '--prefix', folder, '--no-audit', '--no-fund', ...packages]);
}

/**
 * @param {string} path
 * @returns {string | undefined}
 */
function installed(path) {
  const full = join(folder, 'node_modules', path);
  return existsSync(full) ? full : undefined;
}

/** @returns {string | undefined} The program. */
export function findBun() {
  return installed(`${BUN_PACKAGE}/bin/bun`) ?? (isInstalled('bun') ? 'bun' : undefined);
}

/** @returns {string | undefined} The package's folder. */
export function findEpoll() {
  return installed('epoll/build/Release/epoll.node') && installed('epoll');
}

/** @returns {string | undefined} The package's folder. */
export function findNodePty() {
  return installed('node-pty/build/Release/pty.node') && installed('node-pty');
}

/** @returns {string | undefined} The package's folder. */
export function findSerialport() {
  return installed('serialport');
}

/** @returns {boolean} */
export function hasJdk() {
  return isInstalled('java') && isInstalled('javac');
}

/** @returns {string[] | undefined} The jars. */
export function findNetty() {
  if (process.env.NETTY_CLASSPATH) return process.env.NETTY_CLASSPATH.split(':');
  const jars = NETTY_PARTS.map((part) => `/usr/share/java/netty-${part}.jar`);
  return jars.every(existsSync) ? [...jars, '/usr/share/java/jctools-core.jar'] : undefined;
}
