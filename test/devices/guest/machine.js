// The emulated computer. It has no network and no disk, and needs no help from the host's processor.
import { spawn } from 'node:child_process';
import { createConnection } from 'node:net';
import { join } from 'node:path';
import { createInterface } from 'node:readline';

/**
 * Two of QEMU's character devices, each of which receives what the other sends.
 * @type {(one: string, other: string) => string[]}
 */
const cable = (one, other) => [
  `-chardev socket,id=${one},path=${one},server=on,wait=off`,
  `-chardev socket,id=${other},path=${one}`,
];

// test/devices/wiring.js names these for the tests.
const HARDWARE = [
  '-nodefaults -no-user-config -no-reboot -display none -nic none -accel tcg -cpu max -m 1024',
  '-monitor unix:monitor,server=on,wait=off',
  '-device qemu-xhci',
  ...cable('uart', 'uart-peer'),
  ...cable('adapter', 'adapter-peer'),
  '-serial stdio -serial chardev:uart',
  // A PC's third and fourth ports share the interrupts of the first two, and would lose some.
  '-device isa-serial,chardev=uart-peer,index=2,irq=5',
  '-device isa-serial,chardev=adapter-peer,index=3,irq=7',
].flatMap((words) => words.split(' '));

/**
 * @param {string} path
 * @returns {(command: string) => void}
 */
function openMonitor(path) {
  const monitor = createConnection(path).unref();
  let last = '';
  createInterface(monitor).on('line', (line) => {
    // A device that was just removed keeps its cable for a moment.
    if (/^Error.* is in use/.test(line)) setTimeout(() => monitor.write(last), 100).unref();
    else if (line.startsWith('Error')) console.error(`QEMU: ${line}`);
  });
  return (command) => void monitor.write((last = `${command}\n`));
}

/**
 * @param {string} folder Where its sockets go.
 * @param {{ kernel: string, image: string }} software
 * @returns {{ lines: AsyncIterable<string>, command(text: string): void, stop(): void }}
 *   Its console, QEMU's monitor, and its power switch.
 */
export function boot(folder, { kernel, image }) {
  // A panic restarts the guest at once, which ends QEMU.
  const parameters =
    'console=ttyS0 loglevel=3 panic=-1 oops=panic mitigations=off cryptomgr.notests';
  const qemu = spawn(
    'qemu-system-x86_64',
    [...HARDWARE, '-kernel', kernel, '-initrd', image, '-append', parameters],
    { cwd: folder, stdio: ['ignore', 'pipe', 'inherit'] },
  );
  /** @type {ReturnType<typeof openMonitor> | undefined} */
  let monitor;
  return {
    lines: createInterface({ input: qemu.stdout, crlfDelay: Infinity }),
    command(text) {
      monitor ??= openMonitor(join(folder, 'monitor'));
      monitor(text);
    },
    stop: () => void qemu.kill('SIGKILL'),
  };
}
