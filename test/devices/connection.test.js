// connect({ channel }) on a 16550, and on an adapter that is pulled out.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { test } from 'node:test';
import { connect, lines, OP_READ, pipeline, Reactor, respond, TerminalChannel } from 'nio-selector';
import { isSpinning, until } from './waiting.js';
import {
  ADAPTER,
  ADAPTER_PEER,
  openPeer,
  plugAdapter,
  sayXoff,
  UART,
  UART_PEER,
  XON,
} from './wiring.js';

/** A connection, and the callbacks that it has had. */
async function record(t, path, settings) {
  const channel = TerminalChannel.open(path, { baudRate: 115200, ...settings });
  const events = [];
  const connection = await connect(
    { channel },
    {
      data: (_, chunk) => void events.push(String(chunk)),
      end: () => void events.push('<end>'),
      error: (_, error) => void events.push(`<${error.code}>`),
      close: () => void events.push('<close>'),
    },
  );
  t.after(() => connection.destroy());
  return {
    channel,
    connection,
    events,
    seen: (text) =>
      until(
        () => events.join('').includes(text),
        () => events.join(),
      ),
  };
}

test('lines() and respond() answer a device that ends its lines with CR', async (t) => {
  const peer = openPeer(t, UART_PEER);
  const connection = await connect(
    { channel: TerminalChannel.open(UART, { baudRate: 115200 }) },
    pipeline()
      .add(lines({ newline: '\r' }))
      .handle(respond((line) => line.toUpperCase())),
  );
  t.after(() => connection.destroy());
  await peer.write('one\rtw');
  assert.equal(String(await peer.read(4)), 'ONE\r');
  await peer.write('o\r\nthree\r');
  assert.equal(String(await peer.read(10)), 'TWO\rTHREE\r');
});

test("a write of many times the driver's buffer, and then close(), loses nothing", async (t) => {
  const peer = openPeer(t, UART_PEER);
  const { connection, events, seen } = await record(t, UART);
  const bytes = randomBytes(30_000);
  connection.write(bytes);
  connection.close();
  await seen('<close>');
  assert.deepEqual(events, ['<close>']);
  assert.deepEqual(await peer.read(bytes.length), bytes);
});

test('after XOFF a graceful close waits with no spin, and ends after XON', async (t) => {
  const peer = openPeer(t, UART_PEER);
  const { connection, events, seen } = await record(t, UART, { flowControl: 'xonxoff' });
  await sayXoff(peer, () => seen('.'));
  connection.write('x'.repeat(10_000));
  connection.close();
  assert.equal(await isSpinning(), false);
  assert.deepEqual(events, ['.']);
  await peer.write(XON);
  assert.equal(String(await peer.read(10_000)), 'x'.repeat(10_000));
  await seen('<close>');
  assert.deepEqual(events, ['.', '<close>']);
});

test('after XOFF, destroy() does not block the thread', async (t) => {
  const peer = openPeer(t, UART_PEER);
  const { channel, connection, seen } = await record(t, UART, { flowControl: 'xonxoff' });
  await sayXoff(peer, () => seen('.'));
  connection.write('held');
  await until(() => channel.unsentBytes() === 4);
  const before = performance.now();
  connection.destroy();
  await seen('<close>');
  assert.ok(performance.now() - before < 15_000); // The kernel would hold it for 30 s.
});

test('an adapter takes a rate of 250000', async (t) => {
  await plugAdapter(t);
  const { channel } = await record(t, ADAPTER, { baudRate: 250000 });
  assert.equal(channel.settings().baudRate, 250000);
});

test('an adapter that is pulled out ends its connection, and works again once it is back', async (t) => {
  const peer = openPeer(t, ADAPTER_PEER);
  for (const word of ['first', 'second']) {
    const unplug = await plugAdapter(t);
    const { events, seen } = await record(t, ADAPTER);
    await peer.write(word);
    await seen(word);
    await unplug();
    await seen('<close>');
    assert.match(events.join(''), new RegExp(`^${word}<(end|EIO)><close>$`));
  }
  assert.throws(() => TerminalChannel.open(ADAPTER), { code: 'ENOENT', message: /plugged in/ });
});

test('an adapter that is pulled out under a paused connection does not make it spin', async (t) => {
  const unplug = await plugAdapter(t);
  const { connection, seen } = await record(t, ADAPTER);
  connection.pause();
  await unplug();
  assert.equal(await isSpinning(), false);
  connection.resume();
  await seen('<close>');
});

test('a write to an adapter that was pulled out fails its connection', async (t) => {
  const unplug = await plugAdapter(t);
  const { connection, events, seen } = await record(t, ADAPTER);
  connection.pause(); // So that the end is not read first.
  await unplug();
  connection.write('lost');
  connection.resume();
  await seen('<close>');
  assert.deepEqual(events.slice(-2), ['<EIO>', '<close>']);
});

test('a channel whose adapter is pulled out reads as ended, and its other calls throw', async (t) => {
  const unplug = await plugAdapter(t);
  const port = TerminalChannel.open(ADAPTER);
  t.after(() => port.close());
  const read = new Promise((resolve) => {
    Reactor.current().register(port, OP_READ, (key) => {
      const count = port.read(Buffer.alloc(16));
      if (count >= 0) return;
      key.cancel();
      resolve(count);
    });
  });
  await unplug();
  assert.equal(await read, -1);
  for (const call of [
    () => port.write(Buffer.of(1)),
    () => port.settings(),
    () => port.configure({ baudRate: 9600 }),
    () => port.modemLines(),
    () => port.unsentBytes(),
  ]) {
    assert.throws(call, { code: 'EIO' });
  }
});
