import { pathToFileURL } from 'node:url';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Worker } from 'node:worker_threads';
import { onTestFinished } from 'vitest';
import { tempDir } from './descriptors.js';
import { sourceOf } from './processes.js';

export function moduleFrom(source) {
  const path = join(tempDir(), 'module.mjs');
  writeFileSync(path, source);
  return pathToFileURL(path);
}

/** Runs `main(nio, input)` on a thread. As with a program, it travels as text. */
export function startWorker(main, input, options) {
  const worker = new Worker(moduleFrom(sourceOf(main, input)), { execArgv: [], ...options });
  onTestFinished(() => worker.terminate());
  return worker;
}
