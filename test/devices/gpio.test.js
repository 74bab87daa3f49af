// unsafeIoctl on the kernel's GPIO character device, over the chip in guest/gpio_switches.c.
import assert from 'node:assert/strict';
import { beforeEach, test } from 'node:test';
import { FdChannel, OP_READ, Selector, unsafeIoctl } from 'nio-selector';
import { start } from './programs.js';
import { GPIO_CHIP, setGpioLevels } from './wiring.js';

// From <linux/gpio.h>.
const [GET_CHIPINFO, GET_LINE, GET_VALUES] = [0x8044b401, 0xc250b407, 0xc010b40e];
const [INPUT, EDGE_RISING, EDGE_FALLING] = [4n, 16n, 32n];
const EVENT_SIZE = 48;

function owned(t, resource) {
  t.after(() => resource.close());
  return resource;
}

function requestLine(t, offset, flags) {
  const request = Buffer.alloc(592);
  request.writeUInt32LE(offset, 0);
  request.writeBigUInt64LE(INPUT | flags, 288);
  request.writeUInt32LE(1, 560);
  unsafeIoctl(owned(t, FdChannel.open(GPIO_CHIP)), GET_LINE, request);
  return owned(t, FdChannel.adopt(request.readInt32LE(588)));
}

beforeEach(() => setGpioLevels(0));

test("an ioctl's answer fills the buffer, and one that is too short gives EFAULT", (t) => {
  const chip = owned(t, FdChannel.open(GPIO_CHIP));
  const info = Buffer.alloc(68);
  assert.equal(unsafeIoctl(chip, GET_CHIPINFO, info), 0);
  assert.deepEqual([info.toString('latin1', 32, 41), info.readUInt32LE(64)], ['switches\0', 32]);
  const memory = Buffer.alloc(128, 0xaa);
  assert.throws(() => unsafeIoctl(chip, GET_CHIPINFO, memory.subarray(0, 32)), { code: 'EFAULT' });
  assert.deepEqual(memory.subarray(32), Buffer.alloc(96, 0xaa));
});

test("a line's level is read, and a line that is taken is EBUSY", (t) => {
  const line = requestLine(t, 3, 0n);
  for (const level of [1n, 0n]) {
    setGpioLevels(level << 3n);
    const values = BigUint64Array.of(0n, 1n);
    unsafeIoctl(line, GET_VALUES, new Uint8Array(values.buffer));
    assert.equal(values[0], level);
  }
  assert.throws(() => requestLine(t, 3, 0n), { code: 'EBUSY' });
});

test('an edge selects its own line alone, and only if that kind was asked for', async (t) => {
  const selector = owned(t, Selector.open());
  selector.register(requestLine(t, 0, EDGE_RISING), OP_READ, 'first');
  selector.register(requestLine(t, 1, EDGE_FALLING), OP_READ, 'second');
  assert.equal(selector.selectNow(), 0);
  for (const [levels, name, kind] of [
    [0b11, 'first', 1],
    [0b00, 'second', 2],
  ]) {
    const selecting = selector.select();
    setGpioLevels(levels);
    assert.equal(await selecting, 1);
    const [key] = selector.selectedKeys();
    const events = Buffer.alloc(4 * EVENT_SIZE);
    assert.deepEqual(
      [key.attachment(), key.channel().read(events), events.readUInt32LE(8)],
      [name, EVENT_SIZE, kind],
    );
    assert.equal(key.channel().read(events), 0);
    selector.selectedKeys().clear();
  }
});

test('examples/gpio-edges.js prints each edge', async (t) => {
  const example = start(t, 'node', 'examples/gpio-edges.js', GPIO_CHIP, '17');
  await example.lines(1);
  for (const [index, level] of [1, 0, 1].entries()) {
    setGpioLevels(level << 17);
    assert.match(
      (await example.lines(index + 2)).at(-1),
      new RegExp(`^\\d+\\.\\d{6} line 17 ${level ? 'rising' : 'falling'}$`),
    );
  }
});
