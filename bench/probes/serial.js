// Reads and checks lines from a port, which is a pty that yes(1) feeds. The arguments are the seconds
// to measure, the core for yes, and the folder of serialport to measure it instead of this package.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createRequire } from 'node:module';
import { setTimeout } from 'node:timers/promises';
import { connect, lines, pipeline, Pty, TerminalChannel } from 'nio-selector';
import { startStopwatch } from './stopwatch.js';

const [seconds, core, peerFolder] = process.argv.slice(2);
const LINE = '$GPGGA,101530,5130.042,N,00007.477,W,1,09,0.8,021.3,M,47.0,M,,*5B';

let count = 0;
/** @param {string} line */
function check(line) {
  if (line !== LINE) throw new Error(`Line ${count} is ${JSON.stringify(line)}.`);
  count++;
}

/** @param {unknown} error */
function fail(error) {
  console.error(error);
  process.exit(1);
}

const pty = Pty.open();
if (peerFolder) {
  const { SerialPort, ReadlineParser } = createRequire(import.meta.url)(peerFolder);
  const port = new SerialPort({ path: pty.path, baudRate: 115200 });
  port.pipe(new ReadlineParser({ delimiter: '\r\n' })).on('data', check);
  await once(port, 'open');
} else {
  const handler = pipeline()
    .add(lines())
    .handle({ data: (_, line) => check(line), error: (_, error) => fail(error) });
  await connect({ channel: TerminalChannel.open(pty.path, { baudRate: 115200 }) }, handler);
}

const pin = core ? ['taskset', '-c', core] : [];
const device = spawn('env', [...pin, 'yes', `${LINE}\r`], {
  stdio: ['ignore', pty.master().fd(), 'inherit'],
});
process.on('exit', () => device.kill());
device.on('exit', (code) => fail(`yes ended with ${code}.`));

await setTimeout(300);
const [before, stop] = [count, startStopwatch()];
await setTimeout(Number(seconds) * 1000);
const time = stop();
const read = count - before;
console.log(JSON.stringify({ rate: read / time.seconds, cpu: (time.cpuSeconds * 1e6) / read }));
process.exit();
