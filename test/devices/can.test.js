// RawSocketChannel on vcan, against can-utils.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { OP_READ, OP_WRITE, RawSocketChannel, Reactor } from 'nio-selector';
import { start, tool } from './programs.js';
import { isSpinning, until } from './waiting.js';
import { addCanBus } from './wiring.js';

// From <linux/can.h> and <linux/can/raw.h>.
const [AF_CAN, CAN_RAW, CAN_J1939, SOL_CAN_RAW, CAN_RAW_FILTER] = [29, 1, 7, 101, 1];

function addressOf(index) {
  const address = Buffer.alloc(24);
  address.writeUInt16LE(AF_CAN, 0);
  address.writeInt32LE(index, 4);
  return address;
}

function frameOf(id, hex) {
  const frame = Buffer.alloc(16);
  frame.writeUInt32LE(id, 0);
  frame[4] = frame.write(hex, 8, 'hex');
  return frame;
}

function open(t, index) {
  const socket = RawSocketChannel.open(AF_CAN, 'raw', CAN_RAW).bind(addressOf(index));
  t.after(() => socket.close());
  return socket;
}

function nextMessage(socket, size = 16) {
  return new Promise((resolve, reject) => {
    Reactor.current().register(socket, OP_READ, (key) => {
      key.cancel();
      const bytes = Buffer.alloc(size);
      try {
        resolve({ bytes, ...socket.receive(bytes) });
      } catch (error) {
        reject(error);
      }
    });
  });
}

/** Returns a function that gives the frames seen, such as "123#BEEF", once there are enough. */
async function candump(t) {
  const dump = start(t, 'candump', '-L', 'can0');
  await until(() => /can0 +000/.test(readFileSync('/proc/net/can/rcvlist_all', 'utf8')));
  return async (count) => (await dump.lines(count)).map((line) => line.split(' ').at(-1));
}

/** A sender that hears nothing, so that candump is the only listener. */
const openSender = (t, index) =>
  open(t, index).setOption(SOL_CAN_RAW, CAN_RAW_FILTER, Buffer.alloc(0));

test("cansend's frame arrives with its interface's address, and a cut is reported", async (t) => {
  const index = addCanBus(t, 'can0');
  const socket = open(t, index);
  assert.equal(socket.getLocalAddress().readInt32LE(4), index);
  tool('cansend', 'can0', '123#DEADBEEF');
  const { bytes, length, truncated, address } = await nextMessage(socket);
  assert.deepEqual([bytes, length, truncated], [frameOf(0x123, 'DEADBEEF'), 16, false]);
  assert.equal(address.readInt32LE(4), index);
  tool('cansend', 'can0', '123#00');
  assert.equal((await nextMessage(socket, 8)).truncated, true);
});

test('candump sees what write and send give', async (t) => {
  const index = addCanBus(t, 'can0');
  const frames = await candump(t);
  assert.equal(openSender(t, index).write(frameOf(0x7ff, '0102')), 16);
  assert.equal(openSender(t, 0).send(frameOf(1, 'FF'), { address: addressOf(index) }), true);
  assert.deepEqual(await frames(2), ['7FF#0102', '001#FF']);
});

test('a filter that is set by number holds, and reads back', async (t) => {
  const filter = Buffer.from(Uint32Array.of(0x200, 0x700).buffer);
  const socket = open(t, addCanBus(t, 'can0')).setOption(SOL_CAN_RAW, CAN_RAW_FILTER, filter);
  for (const frame of ['100#01', '2AB#02']) tool('cansend', 'can0', frame);
  assert.deepEqual((await nextMessage(socket)).bytes, frameOf(0x2ab, '02'));
  const stored = Buffer.alloc(64);
  assert.deepEqual(
    stored.subarray(0, socket.getOption(SOL_CAN_RAW, CAN_RAW_FILTER, stored)),
    filter,
  );
});

test('a full queue means "later": nothing throws or spins, and every frame goes in order', async (t) => {
  const socket = openSender(t, addCanBus(t, 'can0'));
  const frames = await candump(t);
  const limit = (verb, rate) =>
    tool('tc', ...`qdisc ${verb} dev can0 root tbf rate ${rate} burst 80 limit 80`.split(' '));
  limit('add', '8bit');

  const ids = Array.from({ length: 100 }, (_, index) => 0x100 + index);
  let sent = 0;
  const sendAll = () => {
    while (sent < ids.length && socket.send(frameOf(ids[sent], ''))) sent++;
  };
  sendAll();
  assert.ok(sent < 20);
  assert.equal(socket.write(frameOf(ids[sent], '')), 0);
  assert.throws(() => tool('cansend', 'can0', '000#'), /No buffer space/);

  Reactor.current().register(socket, OP_WRITE, (key) => {
    sendAll();
    if (sent === ids.length) key.cancel();
  });
  assert.equal(await isSpinning(), false);
  assert.ok(sent < 20);
  limit('change', '16kbit');
  assert.deepEqual(
    await frames(ids.length),
    ids.map((id) => `${id.toString(16).toUpperCase()}#`),
  );
});

test('a bus that goes down is reported once, and the socket works when it is back', async (t) => {
  const socket = open(t, addCanBus(t, 'can0'));
  tool('ip', 'link', 'set', 'can0', 'down');
  await assert.rejects(nextMessage(socket), { code: 'ENETDOWN' });
  assert.throws(() => socket.write(frameOf(1, '')), { code: 'ENETDOWN' });
  tool('ip', 'link', 'set', 'can0', 'up');
  tool('cansend', 'can0', '001#02');
  assert.deepEqual((await nextMessage(socket)).bytes, frameOf(1, '02'));
});

test('a protocol that the kernel lacks, a missing bus and a wrong size are each an error', (t) => {
  assert.throws(() => RawSocketChannel.open(AF_CAN, 'datagram', CAN_J1939), {
    code: 'EPROTONOSUPPORT',
  });
  assert.throws(() => open(t, 9999), { code: 'ENODEV' });
  assert.throws(() => open(t, addCanBus(t, 'can0')).write(Buffer.alloc(5)), { code: 'EINVAL' });
});

test('examples/can-dump.js prints each kind of frame', async (t) => {
  addCanBus(t, 'can0');
  const example = start(t, 'node', 'examples/can-dump.js', 'can0');
  await example.lines(1);
  const long = '00112233445566778899AABB';
  for (const frame of ['123#DEAD', '1ABCDEF0#01', '7FF#R', `321##0${long}`])
    tool('cansend', 'can0', frame);
  assert.deepEqual((await example.lines(5)).slice(1), [
    'can0  123  [2]  DE AD',
    'can0  1ABCDEF0  [1]  01',
    'can0  7FF  [0]  remote request',
    `can0  321  [12]  ${long.match(/../g).join(' ')}`,
  ]);
});
