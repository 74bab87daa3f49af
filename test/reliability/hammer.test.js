import { expect, test } from 'vitest';
import { outputOf, startNode } from '../support/processes.js';

test.each([1, 2])('the hammer finds no wrong byte, hang or leak with seed %i', async (seed) => {
  const hammer = startNode([
    '--no-warnings',
    'test/reliability/hammer/run.js',
    '--seed',
    seed,
    '--connections',
    6000,
  ]);
  expect(await outputOf(hammer)).toMatch(/^ok: 6000 connections/m);
});
