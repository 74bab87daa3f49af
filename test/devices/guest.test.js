// The guest itself, so that a fault in it is not taken for one in the package.
import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { test } from 'node:test';
import { OP_WRITE, Pipe, Reactor } from 'nio-selector';
import { isSpinning } from './waiting.js';
import { ADAPTER, ADAPTER_PEER, openPeer, plugAdapter, UART, UART_PEER } from './wiring.js';

async function checkCable(t, ...paths) {
  const ends = paths.map((path) => openPeer(t, path));
  for (const [from, to] of [ends, ends.toReversed()]) {
    await from.write('hello');
    assert.equal(String(await to.read(5)), 'hello');
  }
}

test('there is no network', () => assert.deepEqual(readdirSync('/sys/class/net'), ['lo']));

test("the UART's cable carries bytes both ways", (t) => checkCable(t, UART, UART_PEER));

test("the adapter's cable carries bytes both ways", async (t) => {
  await plugAdapter(t);
  await checkCable(t, ADAPTER, ADAPTER_PEER);
});

test('a spin is noticed', async (t) => {
  const pipe = Pipe.open();
  t.after(() => pipe.close());
  Reactor.current().register(pipe.sink(), OP_WRITE, () => {});
  assert.equal(await isSpinning(), true);
});
