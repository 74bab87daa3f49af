// What pty.js measures, with blocking calls and no event loop, to show what the kernel's pty allows.
// The arguments are the seconds to measure, the core for the program on the pty, and out or in.
import { Pty } from 'nio-selector';
import { answer, programFor, throughput } from './pty-program.js';
import { startStopwatch } from './stopwatch.js';

const [seconds, core = '', work = 'out'] = process.argv.slice(2);

const pty = Pty.open();
pty.spawn('sh', programFor(work, core));
const master = pty.master().configureBlocking(true);
const buffer = Buffer.alloc(64 << 10);

/** @type {(milliseconds: number) => number} */
function moveBytesFor(milliseconds) {
  let bytes = 0;
  for (const end = performance.now() + milliseconds; performance.now() < end;) {
    const length = master.read(buffer);
    if (length < 0) throw new Error('The program has ended.');
    bytes += answer(work, buffer.subarray(0, length), master);
  }
  return bytes;
}

moveBytesFor(300);
const stop = startStopwatch();
const bytes = moveBytesFor(Number(seconds) * 1000);
console.log(JSON.stringify(throughput(bytes, stop())));
pty.close();
