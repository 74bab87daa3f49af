import { once } from 'node:events';
import { createServer } from 'node:net';
import { describe, expect, onTestFinished, test } from 'vitest';
import { startLoad } from '../../bench/serving.js';
import { hasLinuxTools } from '../support/platform.js';

/** @import { Load, Sample } from '../../bench/model.js' */

/**
 * Loads a server that answers each chunk with what `answer` makes of it.
 * @param {(chunk: Buffer) => Buffer} answer
 * @param {Load} [load]
 * @returns {Promise<Sample>}
 */
async function loadServer(answer, load) {
  const server = createServer({ noDelay: true }, (socket) => {
    socket.on('data', (chunk) => socket.write(answer(chunk))).on('error', () => {});
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return startLoad(server.address(), { connections: 4, warmup: 0, seconds: 0.2, ...load }).sample();
}

describe.runIf(hasLinuxTools)('the load generator', () => {
  test.each([
    ['small messages', {}],
    ['large messages', { size: 65_536 }],
    ['lines', { size: 1600, lines: 1 }],
    ['a connection for each message', { reconnect: 1 }],
    ['idle connections', { idle: 10 }],
  ])('accepts a right echo of %s', async (_, load) => {
    expect((await loadServer((chunk) => chunk, load)).rate).toBeGreaterThan(0);
  });

  test('rejects a server that corrupts one byte', async () => {
    let chunks = 0;
    const corruptOnce = (chunk) => {
      if (++chunks === 50) chunk[chunk.length - 1] ^= 1;
      return chunk;
    };
    await expect(loadServer(corruptOnce, { seconds: 30 })).rejects.toThrow('wrong byte');
  });

  test("rejects a server that answers with another connection's message", async () => {
    let first;
    await expect(loadServer((chunk) => (first ??= chunk))).rejects.toThrow('wrong byte');
  });

  test('rejects a server that sends too much', async () => {
    await expect(loadServer((chunk) => Buffer.concat([chunk, chunk]))).rejects.toThrow(
      'more bytes',
    );
  });
});
