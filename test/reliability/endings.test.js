// Each way for a thread to end, at each stage of its life.
import { once } from 'node:events';
import { describe, expect, test } from 'vitest';
import { countFds } from '../support/descriptors.js';
import { startProgram } from '../support/processes.js';
import { startWorker } from '../support/workers.js';

async function live(nio, { stage, way }) {
  const { parentPort } = process.getBuiltinModule('node:worker_threads');
  const selector = nio.Selector.open();
  const reactor = nio.Reactor.current();
  const ways = {
    natural: () => [selector, reactor].forEach((each) => each.unref()),
    exit: () => process.exit(7),
    uncaught: () => process.nextTick(() => JSON.parse('{')),
    terminate() {
      parentPort.postMessage('now');
      if (stage === 'idle') setInterval(() => {}, 1000);
      while (stage.startsWith('inside') || stage === 'closing');
    },
  };
  const end = ways[way];

  selector.register(nio.Pipe.open().source(), nio.OP_READ);
  if (stage === 'idle') return end();
  void selector.select();
  if (stage === 'inside data of an endpoint') {
    const endpoint = await nio.bind({ port: 0 }, { data: () => end() });
    return void endpoint.send('x', endpoint.address());
  }
  if (stage === 'with datagrams waiting') {
    const [channel] = nio.RawSocketChannel.pair('datagram');
    const endpoint = await nio.bind({ channel });
    while (endpoint.send('x'.repeat(1000)));
    return void setImmediate(end);
  }
  const handler = { data: () => end(), shutdown: () => void end() };
  const server = await nio.listen(
    { port: 0 },
    { ...handler, open: (connection) => connection.write('hi') },
  );
  await nio.connect(server.address(), {
    data(connection) {
      if (stage === 'waiting') setImmediate(end);
      else if (stage === 'closing') void server.close({ grace: 200 });
      else connection.write('x');
    },
  });
}

describe.each([
  'idle',
  'waiting',
  'inside a handler',
  'closing',
  'inside data of an endpoint',
  'with datagrams waiting',
])('%s', (stage) => {
  test.each([
    ['natural', 0],
    ['exit', 7],
    ['uncaught', 1],
  ])('a process that ends by %s has code %i', async (way, expected) => {
    const { code, signal, stderr } = await startProgram(live, { input: { stage, way } }).exited;
    expect([code, signal, stderr]).toEqual([
      expected,
      null,
      way === 'uncaught' ? expect.stringContaining('SyntaxError') : '',
    ]);
  });

  test.each([
    ['natural', 0],
    ['exit', 7],
    ['uncaught', 1],
    ['terminate', 1],
  ])('a worker that ends by %s has code %i, and leaves no descriptor', async (way, expected) => {
    await once(
      startWorker(() => {}),
      'exit',
    ); // Node keeps some descriptors from its first worker.
    const before = countFds();
    const worker = startWorker(live, { stage, way }).on('error', () => {});
    worker.on('message', () => worker.terminate());
    const code = await new Promise((resolve) => worker.on('exit', resolve));
    expect([code, countFds()]).toEqual([expected, before]);
  });
});

test('workers that are terminated at any moment, or outlived by process.exit(), abort nothing', async () => {
  const program = startProgram(
    async (_, source) => {
      const { Worker } = process.getBuiltinModule('node:worker_threads');
      const start = () => new Worker(new URL(`data:text/javascript,${encodeURIComponent(source)}`));
      for (let delay = 0; delay < 90; delay += 3) {
        const worker = start();
        await new Promise((resolve) => setTimeout(resolve, delay));
        await worker.terminate();
      }
      [start(), start()].at(-1).on('online', () => setTimeout(() => process.exit(7), 150));
    },
    {
      input: `import * as nio from ${JSON.stringify(new URL('../../dist/index.js', import.meta.url))};
        const churn = (key) => {
          const reactor = nio.Reactor.open();
          reactor.register(key?.channel() ?? nio.Pipe.open().sink(), nio.OP_WRITE, (next) => churn(next, reactor.close()));
        };
        churn();`,
    },
  );
  expect(await program.exited).toEqual({ code: 7, signal: null, stdout: '', stderr: '' });
});
