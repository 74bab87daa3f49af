// Builds and runs the tests of the stand-in for kqueue itself.
import { join } from 'node:path';
import { compile } from './compile.js';
import { cache, run } from './project.js';

const output = join(cache, 'stand-in/strictness');
await compile({
  output,
  sources: ['test/kqueue/stand_in.cc', 'test/kqueue/strictness.cc'],
  compileFlags: ['-std=gnu++17', '-Itest/kqueue'],
  linkFlags: ['-Wl,--wrap=close'],
});
run(output, []);
