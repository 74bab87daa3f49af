import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { expectSameBytes } from '../support/assertions.js';
import { CLI, outputOf, portOf, startNode } from '../support/processes.js';
import { exchange, serve } from '../support/servers.js';

const cli = (...args) => startNode([CLI, ...args]);

test('--help and --version', async () => {
  const { version } = JSON.parse(readFileSync('package.json', 'utf8'));
  expect(await outputOf(cli('--version'))).toBe(version);
  expect(await outputOf(cli('echo', '--help'))).toMatch(/^Usage: nio-selector/);
});

test.each([
  ['nope', /Unknown command "nope"/],
  ['echo --prot 1', /Unknown option --prot/],
  ['echo --port', /--port needs a value/],
  ['echo --port 7e3', /0 to 65535, not "7e3"/],
  ['echo --port -1', /0 to 65535/],
  ['echo 7000', /Unexpected argument/],
  ['chat --threads 2', /chat takes no --threads/],
])('"%s" is a one-line error', async (args, cause) => {
  const { code, stdout, stderr } = await cli(...args.split(' ')).exited;
  expect([code, stdout, stderr.split('\n').length]).toEqual([2, '', 2]);
  expect(stderr).toMatch(cause);
});

test.each([[[]], [['--threads', '2']]])(
  'a port in use is a one-line error, with flags %j',
  async (flags) => {
    const { port } = (await serve({})).address();
    const { code, stderr } = await cli('echo', '--port', port, ...flags).exited;
    expect([code, stderr]).toEqual([
      1,
      expect.stringMatching(/^nio-selector: .*already in use.*\n$/),
    ]);
  },
);

test.each([[[]], [['--threads', '2']]])(
  'echo serves until interrupted, with flags %j',
  async (flags) => {
    const server = cli('echo', '--port', '0', ...flags);
    const port = await portOf(server);
    const bytes = randomBytes(10 << 20);
    expectSameBytes(await exchange(port, bytes), bytes);
    server.child.kill('SIGINT');
    expect(await outputOf(server)).toBe(`listening on 127.0.0.1:${port}`);
  },
);

test('the demo traces each design, checks its replies and exits', async () => {
  const printed = await outputOf(cli('demo'));
  for (const part of [
    'OP_ACCEPT',
    'still READING',
    'SENDING',
    'requests a second',
    'request order',
    'thread',
  ]) {
    expect(printed).toContain(part);
  }
  expect(printed).toMatch(/Every reply was correct.$/);
});
