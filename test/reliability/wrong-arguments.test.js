import { join } from 'node:path';
import * as nio from 'nio-selector';
import { expect, test } from 'vitest';
import { withCode } from '../support/assertions.js';
import { openSelector, readablePipe, tempDir } from '../support/descriptors.js';
import { outputOf, startNode } from '../support/processes.js';

test.each(['public', 'native'])(
  'seeded wrong arguments to each %s function get a coded refusal',
  async (which) => {
    const program = startNode([join(import.meta.dirname, 'wrong-arguments.js'), which], {
      cwd: tempDir(),
    });
    expect(Number(await outputOf(program))).toBeGreaterThan(10_000);
  },
);

test.each([
  ['ERR_INVALID_ARG_TYPE', /^source must be a descriptor/, () => openSelector().register('3', 1)],
  [
    'ERR_OUT_OF_RANGE',
    /^ops must be an integer from 0 to 31, but it is 32/,
    () => openSelector().register(readablePipe(), 32),
  ],
  [
    'ERR_INVALID_ARG_VALUE',
    /^trigger must be one of "level"/,
    () => openSelector().register(readablePipe(), 1, 0, { trigger: 'once' }),
  ],
  ['ERR_OUT_OF_RANGE', /^timeout must be 0 or more/, () => openSelector().select(-1)],
  [
    'ERR_INVALID_ARG_TYPE',
    /^port must be a number, but it is '80'/,
    () => nio.listen({ port: '80' }, {}),
  ],
  ['ERR_INVALID_ARG_VALUE', /exactly one of port, path and fd/, () => nio.connect({}, {})],
  [
    'ERR_INVALID_ARG_VALUE',
    /Finish it with \.handle/,
    () => nio.listen({ port: 0 }, nio.pipeline()),
  ],
  ['ERR_ILLEGAL_CONSTRUCTOR', /Selector\.open\(\)/, () => new nio.Selector()],
])('%s says %s', async (code, message, call) => {
  await expect(async () => call()).rejects.toThrow(
    withCode(code, { message: expect.stringMatching(message) }),
  );
});
