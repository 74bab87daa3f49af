// The programs that Java NIO tutorials start with, line by line, and Java's overloads.
import { randomBytes } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import {
  ByteBuffer,
  DatagramChannel,
  FileChannel,
  OP_ACCEPT,
  OP_READ,
  RawSocketChannel,
  ServerSocketChannel,
  SocketChannel,
} from 'nio-selector';
import { describe, expect, test } from 'vitest';
import { expectSameBytes, withCode } from '../support/assertions.js';
import {
  LOOPBACK,
  openSelector,
  owned,
  pipeEnds,
  socketPair,
  tempDir,
  waitFor,
} from '../support/descriptors.js';
import { hasIpv6 } from '../support/platform.js';

const openFile = (path, flags) => owned(FileChannel.open(path, flags));
const words = (...texts) => texts.map((text) => Buffer.from(text));

test('an echo server and its client', () => {
  const selector = openSelector();
  const server = owned(ServerSocketChannel.open());
  server.bind({ port: 0 });
  server.configureBlocking(false);
  server.register(selector, OP_ACCEPT);
  const buffer = ByteBuffer.allocateDirect(256);

  const client = owned(SocketChannel.open()).configureBlocking(true);
  client.connect(server.getLocalAddress());
  client.write(ByteBuffer.wrap(Buffer.from('hello')));
  client.shutdownOutput();

  for (let isDone = false; !isDone;) {
    selector.selectSync();
    for (const key of selector.selectedKeys()) {
      selector.selectedKeys().delete(key);
      if (key.isAcceptable()) {
        server.accept().configureBlocking(false).register(selector, OP_READ);
      } else if (key.channel().read(buffer) === -1) {
        key.channel().close();
        isDone = true;
      } else {
        key.channel().write(buffer.flip());
        buffer.compact();
      }
    }
  }
  const reply = ByteBuffer.allocate(16);
  while (client.read(reply) !== -1);
  const bytes = Buffer.alloc(reply.flip().remaining());
  reply.get(bytes);
  expect([String(bytes), reply.array().toString('utf8', 0, reply.limit())]).toEqual([
    'hello',
    'hello',
  ]);
});

test.each([
  ['transferFrom', 'w', (from, to) => to.transferFrom(from, 0, from.size())],
  ['transferTo', 'w', (from, to) => from.transferTo(0, from.size(), to)],
  ['transferTo, appending', 'a', (from, to) => from.transferTo(0, from.size(), to)],
])('a file is copied by one call of %s', (_, flags, copy) => {
  const [from, to] = ['from', 'to'].map((name) => join(tempDir(), name));
  const bytes = randomBytes(300_001);
  writeFileSync(from, bytes);
  const target = openFile(to, flags);
  expect(copy(openFile(from), target)).toBe(bytes.length);
  target.force(true);
  target.force(false);
  expectSameBytes(readFileSync(to), bytes);
});

test.each([
  [ServerSocketChannel, undefined, '127.0.0.1'],
  [SocketChannel, 'ipv4', '127.0.0.1'],
  [DatagramChannel, undefined, '127.0.0.1'],
  ...(hasIpv6 ? [[DatagramChannel, 'ipv6', '::1']] : []),
])('a port alone binds to loopback (%#)', (Kind, family, host) => {
  const channel = owned(Kind.open(family));
  expect(() => channel.bind({ address: '0.0.0.0', port: 0 })).toThrow(/give address as host/);
  expect(() => channel.bind(null)).toThrow(/\{ port: 0 \}/);
  expect(channel.bind({ port: 0 }).getLocalAddress().host).toBe(host);
});

function datagramEnds() {
  const reader = owned(DatagramChannel.open()).bind(LOOPBACK);
  return [reader, owned(DatagramChannel.open()).connect(reader.getLocalAddress())];
}

function fileEnds() {
  const path = join(tempDir(), 'file');
  const writer = openFile(path, 'a');
  return [openFile(path), writer];
}

describe.each([
  ['a socket', socketPair],
  ['a pipe', pipeEnds],
  ['datagrams', datagramEnds],
  ['a raw socket', () => RawSocketChannel.pair('datagram').map(owned)],
  ['a file', fileEnds],
])('on %s', (_, open) => {
  const ready = (reader) => (reader instanceof FileChannel || waitFor(reader, OP_READ), reader);

  test('an offset and a length choose among the buffers', () => {
    const [reader, writer] = open();
    expect(writer.write(words('no', 'ab', 'cde', 'no'), 1, 2)).toBe(5);
    const into = [9, 1, 9, 9].map((size) => ByteBuffer.allocate(size));
    expect(ready(reader).read(into, 4, 0)).toBe(0);
    expect(reader.read(into, 1, 2)).toBe(5);
    expect(into.map((each) => String(each.flip().view()))).toEqual(['', 'a', 'bcde', '']);
  });

  test('a range that is wrong, or is within one buffer, is refused and moves nothing', () => {
    const [reader, writer] = open();
    for (const call of [writer.write.bind(writer), reader.read.bind(reader)]) {
      expect(() => call(words('a', 'b'), 1, 2)).toThrow(withCode('ERR_OUT_OF_RANGE'));
      expect(() => call(words('a', 'b'), -1, 1)).toThrow(withCode('ERR_OUT_OF_RANGE'));
      expect(() => call(words('a', 'b'), undefined, 1)).toThrow(/offset must be/);
      expect(() => call(Buffer.from('abc'), 0, 2)).toThrow(/subarray/);
      expect(() => call(Buffer.from('abc'), 1, 2)).toThrow(/subarray/);
    }
    expect(reader.read(Buffer.alloc(9))).toBeLessThanOrEqual(0);
  });

  test("forEach's arguments, and a range that is the whole buffer, do no harm", () => {
    const [reader, writer] = open();
    writer.write(Buffer.from('ab'), 0, 2);
    [Buffer.from('cd'), words('e', 'f'), Buffer.from('g')].forEach(writer.write, writer);
    const into = ByteBuffer.allocate(7);
    while (into.hasRemaining()) ready(reader).read(into);
    expect(String(into.array())).toBe('abcdefg');
  });
});

test('an overload that only Java has is refused, with what to use', () => {
  const path = join(tempDir(), 'file');
  const buffer = ByteBuffer.allocate(8);
  expect(() => SocketChannel.open(LOOPBACK)).toThrow(/call connect\(\)/);
  expect(() => FileChannel.open(path, 'w', 'r')).toThrow(/one string such as 'r\+'/);
  expect(() => openFile(path, 'w').tryLock(0, 9, true)).toThrow(/tryLock\(\) for the whole/);
  expect(() => owned(DatagramChannel.open()).join('239.1.2.3', 'lo', '127.0.0.1')).toThrow(
    /no source/,
  );
  expect(() => buffer.get(2, Buffer.alloc(2))).toThrow(/slice\(index\).get/);
  expect(() => buffer.put(2, Buffer.alloc(2))).toThrow(/slice\(index\).put/);
  expect(() => buffer.put(2, ByteBuffer.allocate(2), 0, 2)).toThrow(/slice\(index\).put/);
  expect(buffer.position()).toBe(0);
});

test('a range of no buffers sends no datagram', () => {
  const receiver = owned(DatagramChannel.open('unix')).bind({ path: join(tempDir(), 'socket') });
  const sender = owned(DatagramChannel.open('unix')).connect(receiver.getLocalAddress());
  expect(sender.write([Buffer.from('x')], 1, 0)).toBe(0);
  expect(owned(RawSocketChannel.adopt(sender.detach())).write([Buffer.from('x')], 1, 0)).toBe(0);
  expect(receiver.receive(Buffer.alloc(1))).toBeNull();
});
