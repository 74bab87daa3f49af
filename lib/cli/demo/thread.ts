// The demo's code for other threads: the computing that a worker does for Lea's thread pool, and
// the handler that each of a ReactorGroup's threads loads.
import { parentPort, threadId, workerData } from 'node:worker_threads';
import { lines, pipeline, respond } from '../../index.js';

const fibonacci = (n: number): number => (n < 2 ? n : fibonacci(n - 1) + fibonacci(n - 2));

if (typeof workerData === 'number') parentPort?.postMessage(fibonacci(workerData));

export default pipeline()
  .add(lines())
  .handle(respond(() => `thread ${threadId}`));
