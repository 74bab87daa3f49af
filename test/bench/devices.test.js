// The probes only have to work here. Their figures are for the benchmark to judge.
import { expect, test } from 'vitest';
import { hasLinuxTools } from '../support/platform.js';
import { outputOf, startNode } from '../support/processes.js';

test.runIf(hasLinuxTools).each([
  ['pty.js', ['', 'out'], 'bytes'],
  ['pty.js', ['', 'in'], 'bytes'],
  ['pty.js', ['', 'wait'], 'busy'],
  ['pty-blocking.js', ['out'], 'bytes'],
  ['pty-blocking.js', ['in'], 'bytes'],
  ['serial.js', [''], 'rate'],
])('the probe %s %j reports its %s, and ends', async (file, args, metric) => {
  const probe = startNode([`bench/probes/${file}`, '0.05', '', ...args]);
  expect(JSON.parse(await outputOf(probe))[metric]).toEqual(expect.any(Number));
});
