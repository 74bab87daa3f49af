// Prints the lines that a serial device sends, until it goes away. Set its speed with stty first.
// With no argument, a pty that Python drives stands in for the device.
//
//   node examples/serial-device.js [/dev/ttyUSB0]
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { ByteBuffer, FdChannel, OP_READ, Reactor } from 'nio-selector';

const STAND_IN = `
import os, time, tty
master, slave = os.openpty()
tty.setraw(slave)
print(os.ttyname(slave), flush=True)
os.read(master, 1)
for piece in (b"21.5 C\\r\\n21", b".7 C\\r\\n", b"21.6 C\\r\\n"):
    os.write(master, piece)
    time.sleep(0.3)`;

/** @returns {Promise<string>} */
async function startStandIn() {
  const { stdout } = spawn('python3', ['-c', STAND_IN], { stdio: ['ignore', 'pipe', 'inherit'] });
  return String(await once(stdout, 'data')).trim();
}

const device = FdChannel.open(process.argv[2] ?? (await startStandIn()), 'r+');
const input = ByteBuffer.allocate(4096);
device.write(Buffer.from('\r')); // Many devices wait to be greeted.

Reactor.current().register(device, OP_READ, () => {
  if (device.read(input) < 0) {
    console.log('The device has gone.');
    device.close();
    return;
  }
  // A read may end in the middle of a line, which then stays in the buffer.
  const bytes = input.flip().view();
  const end = bytes.lastIndexOf('\n') + 1;
  if (end === 0 && bytes.length === input.capacity()) throw new Error('A line is too long.');
  process.stdout.write(bytes.toString('utf8', 0, end).replaceAll('\r', ''));
  input.position(end).compact();
});
