import { ByteBuffer } from 'nio-selector';
import { expect, test } from 'vitest';
import { withCode } from '../support/assertions.js';
import { socketPair } from '../support/descriptors.js';

const marks = (buffer) => [buffer.position(), buffer.limit(), buffer.capacity()];

test('fill, flip, drain and compact move the marks as in Java', () => {
  const buffer = ByteBuffer.allocate(8).put('héy').put(0xff);
  expect(marks(buffer)).toEqual([5, 8, 8]);
  expect(marks(buffer.flip())).toEqual([0, 5, 8]);
  expect(buffer.get()).toBe(0x68);
  expect(buffer.get(4)).toBe(255);
  expect(marks(buffer.compact())).toEqual([4, 8, 8]);
  expect([...buffer.flip().view()]).toEqual([0xc3, 0xa9, 0x79, 0xff]);
  expect(marks(buffer.position(2).rewind())).toEqual([0, 4, 8]);
  expect(marks(buffer.position(3).limit(1))).toEqual([1, 1, 8]);
  expect(buffer.hasRemaining()).toBe(false);
  expect(buffer.clear().remaining()).toBe(8);
});

test.each([
  ['Int8', -128, '80'],
  ['Uint8', 255, 'ff'],
  ['Int16', -2, 'fffe'],
  ['Uint16', 0x1234, '1234'],
  ['Int32', -2, 'fffffffe'],
  ['Uint32', 0xdeadbeef, 'deadbeef'],
  ['BigInt64', -2n, 'fffffffffffffffe'],
  ['BigUint64', 2n ** 63n, '8000000000000000'],
  ['Float32', 1.5, '3fc00000'],
  ['Float64', 1.5, '3ff8000000000000'],
])('%s goes in and out in both byte orders', (type, value, hex) => {
  const big = Buffer.from(hex, 'hex');
  const buffer = ByteBuffer.allocate(big.length)[`put${type}`](value).flip();
  expect(buffer.order()).toBe('BE');
  expect(buffer.view()).toEqual(big);
  expect(buffer[`get${type}`]()).toBe(value);
  expect(buffer.remaining()).toBe(0);

  buffer.rewind().order('LE')[`put${type}`](value, 0);
  expect(buffer.view()).toEqual(big.reverse());
  expect(buffer[`get${type}`](0)).toBe(value);
  expect(buffer.position()).toBe(0);
});

test('a get or put that fails changes nothing', () => {
  const buffer = ByteBuffer.allocate(3);
  const other = ByteBuffer.allocate(4);
  expect(() => buffer.put('four')).toThrow(withCode('ERR_BUFFER_OVERFLOW'));
  expect(() => buffer.put(other)).toThrow(withCode('ERR_BUFFER_OVERFLOW'));
  expect(() => buffer.getInt32()).toThrow(withCode('ERR_BUFFER_UNDERFLOW'));
  expect(() => buffer.get(3)).toThrow(withCode('ERR_BUFFER_UNDERFLOW'));
  expect(() => buffer.putInt8(200)).toThrow(withCode('ERR_OUT_OF_RANGE'));
  expect(() => buffer.put(1, 5)).toThrow(/takes one value/); // Java's put(index, byte).
  expect([...buffer.view()]).toEqual([0, 0, 0]);
  expect(other.position()).toBe(0);
});

test('a mark is dropped when the position goes before it', () => {
  const buffer = ByteBuffer.allocate(8).position(3).mark().position(6);
  expect(buffer.reset().position()).toBe(3);
  expect(() => buffer.position(2).reset()).toThrow(withCode('ERR_INVALID_MARK'));
});

test('wrap, slice and view share memory, and put drains another buffer', () => {
  const bytes = Buffer.from('..abcdef').subarray(2);
  const buffer = ByteBuffer.wrap(bytes, 1, 3);
  expect(marks(buffer)).toEqual([1, 4, 6]);
  buffer.slice().put('X');
  buffer.view()[1] = 0x59;
  expect(String(bytes)).toBe('aXYdef');
  expect(String(ByteBuffer.allocate(3).put(buffer).flip().view())).toBe('XYd');
  expect(buffer.remaining()).toBe(0);
});

test('memory that was transferred is refused', () => {
  const [channel] = socketPair();
  const bytes = new Uint8Array(128);
  const buffer = ByteBuffer.wrap(bytes);
  structuredClone(bytes.buffer, { transfer: [bytes.buffer] });
  expect(() => buffer.get()).toThrow(withCode('ERR_INVALID_STATE'));
  expect(() => channel.read(buffer)).toThrow(withCode('ERR_INVALID_STATE'));
  expect(() => channel.write(bytes)).toThrow(withCode('ERR_INVALID_ARG_VALUE'));
});

test('memory that has shrunk is refused', () => {
  const [channel] = socketPair();
  const memory = new ArrayBuffer(128, { maxByteLength: 128 });
  const bytes = new Uint8Array(memory, 0, 128);
  const buffer = ByteBuffer.wrap(bytes);
  memory.resize(8);
  expect(() => channel.read(buffer)).toThrow(withCode('ERR_INVALID_STATE'));
  expect(() => channel.read([bytes])).toThrow(withCode('ERR_INVALID_ARG_VALUE'));
});
