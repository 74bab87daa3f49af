// Runs the tests of this folder on real Linux drivers, in a QEMU guest. They use node:test, since
// the guest is too slow for Vitest.
//
//   npm run test:devices [-- part of a file's name ...]
import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { constants, tmpdir } from 'node:os';
import { join } from 'node:path';
import { fail, isInstalled } from '../../scripts/project.js';
import { buildImage } from './guest/image.js';
import { prepareKernel } from './guest/kernel.js';
import { boot } from './guest/machine.js';

const DRIVERS = ['xhci_pci', 'ftdi_sio', 'vcan', 'can_raw', 'sch_tbf'];
/** The host's programs that the guest gets, and the package of each. */
const GUEST_TOOLS = {
  stty: 'coreutils',
  flock: 'util-linux',
  ip: 'iproute2',
  tc: 'iproute2',
  cansend: 'can-utils',
  candump: 'can-utils',
};
const HOST_TOOLS = {
  'qemu-system-x86_64': 'qemu-system-x86',
  busybox: 'busybox-static',
  depmod: 'kmod',
  make: 'make',
  gcc: 'gcc',
};
/** A guest that finishes no test in this long has hung. */
const PATIENCE_SECONDS = 120;

function checkTools() {
  if (!isInstalled('apt-get') || process.arch !== 'x64') {
    fail(
      "The device tests need Debian on x64, since the guest runs Debian's kernel and this Node.",
    );
  }
  const missing = Object.entries({ ...HOST_TOOLS, ...GUEST_TOOLS })
    .filter(([program]) => !isInstalled(program))
    .map(([, name]) => name);
  if (missing.length > 0) {
    fail(
      `The device tests lack some tools. Run: apt-get install ${[...new Set(missing)].join(' ')}`,
    );
  }
}

/**
 * @param {string[]} filters
 * @returns {string[]}
 */
function chooseTests(filters) {
  const all = readdirSync(import.meta.dirname).filter((name) => name.endsWith('.test.js'));
  const stray = filters.find((filter) => !all.some((name) => name.includes(filter)));
  if (stray) fail(`No test file has "${stray}" in its name. There are: ${all.join(', ')}`);
  return all
    .filter((name) => filters.length === 0 || filters.some((filter) => name.includes(filter)))
    .map((name) => `test/devices/${name}`);
}

/**
 * Shows the guest's console, and acts on the lines that are meant for the host.
 * @param {ReturnType<typeof boot>} guest
 * @returns {Promise<{ passed: number, failed: number }>}
 */
async function follow(guest) {
  const total = { passed: 0, failed: 0 };
  let beforeFile = { ...total };
  let unfinished = 'The guest stopped before the last test.';
  /** @type {(text: string) => void} */
  const countFailure = (text) => {
    total.failed++;
    console.log(`  FAILED ${text}`);
  };
  const watchdog = setTimeout(() => {
    unfinished = `The guest finished no test in ${PATIENCE_SECONDS} s.`;
    guest.stop();
  }, PATIENCE_SECONDS * 1000);

  for await (const line of guest.lines) {
    const [, kind, text = ''] = /^@(\w+) ?(.*)/.exec(line) ?? [];
    if (kind) watchdog.refresh();
    if (kind === 'file') {
      beforeFile = { ...total };
      console.log(text);
    } else if (kind === 'pass') {
      total.passed++;
      console.log(`  ok ${text}`);
    } else if (kind === 'fail') {
      countFailure(text);
    } else if (kind === 'exit') {
      if (total.failed > beforeFile.failed) continue;
      if (text !== '0') countFailure(`The file ended with status ${text}.`);
      else if (total.passed === beforeFile.passed) countFailure('The file ran no test.');
    } else if (kind === 'qemu') {
      guest.command(text);
    } else if (kind === 'done') {
      unfinished = '';
      guest.stop();
    } else {
      console.log(`    ${line}`);
    }
  }
  clearTimeout(watchdog);
  if (unfinished) countFailure(unfinished);
  return total;
}

process.env.PATH += ':/usr/sbin:/sbin';
checkTools();
const tests = chooseTests(process.argv.slice(2));
const { version, image: kernel, modules } = prepareKernel(DRIVERS);

const folder = mkdtempSync(join(tmpdir(), 'nio-guest-'));
process.on('exit', () => rmSync(folder, { recursive: true, force: true }));
// Death by a signal would skip the exit listeners.
for (const signal of /** @type {const} */ (['SIGHUP', 'SIGINT', 'SIGTERM'])) {
  process.on(signal, () => process.exit(128 + constants.signals[signal]));
}
const image = buildImage(folder, { programs: Object.keys(GUEST_TOOLS), modules, tests });

console.log(`Booting Linux ${version} with Node ${process.versions.node}`);
const guest = boot(folder, { kernel, image });
process.on('exit', guest.stop);
const { passed, failed } = await follow(guest);
console.log(`${passed} passed, ${failed} failed`);
process.exitCode = failed > 0 ? 1 : 0;
