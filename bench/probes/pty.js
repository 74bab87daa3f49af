// Moves bytes through a raw pty. The arguments are the seconds to measure, the core for the program
// on the pty, the folder of node-pty to measure it instead of this package, and out, in or wait.
import { createRequire } from 'node:module';
import { setTimeout } from 'node:timers/promises';
import { connect, Pty } from 'nio-selector';
import { answer, programFor, throughput } from './pty-program.js';
import { startStopwatch } from './stopwatch.js';

const [seconds, core = '', peerFolder, work = 'out'] = process.argv.slice(2);

let bytes = 0;
if (peerFolder) {
  const { spawn } = createRequire(import.meta.url)(peerFolder);
  const program = spawn('sh', programFor(work, core), { encoding: null });
  program.onData((/** @type {Buffer} */ chunk) => (bytes += answer(work, chunk, program)));
} else {
  const pty = Pty.open();
  pty.spawn('sh', programFor(work, core));
  await connect(
    { channel: pty.master() },
    { data: (program, chunk) => void (bytes += answer(work, chunk, program)) },
  );
}

while (bytes === 0) await setTimeout(10);
await setTimeout(300);
const [before, stop] = [bytes, startStopwatch()];
await setTimeout(Number(seconds) * 1000);
const time = stop();
const waiting = { busy: time.cpuSeconds / time.seconds };
console.log(JSON.stringify(work === 'wait' ? waiting : throughput(bytes - before, time)));
process.exit(); // That hangs the pty up, which ends the program.
