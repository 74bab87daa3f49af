import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ByteBuffer, FileChannel, OP_READ } from 'nio-selector';
import { expect, test } from 'vitest';
import { expectSameBytes, withCode } from '../support/assertions.js';
import {
  connectedPair,
  makeFifo,
  openSelector,
  owned,
  pipeEnds,
  socketPair,
  tempDir,
} from '../support/descriptors.js';
import { startWorker } from '../support/workers.js';

function fileOf(bytes, flags) {
  const path = join(tempDir(), 'file');
  writeFileSync(path, bytes);
  return { path, file: owned(FileChannel.open(path, flags)) };
}

test('reads and writes move the position', () => {
  const { file } = fileOf('', 'w+');
  expect(file.write([Buffer.from('hello '), Buffer.from('world')])).toBe(11);
  expect([file.size(), file.position()]).toEqual([11, 11]);
  const into = ByteBuffer.allocate(16);
  expect([file.position(6).read(into), file.read(into)]).toEqual([5, -1]);
  expect(String(into.flip().view())).toBe('world');
  expect([file.write(Buffer.from('J'), 0), file.read(into.clear(), 0)]).toEqual([1, 11]);
  expect(String(into.flip().view())).toBe('Jello world');
  expect(owned(FileChannel.adopt(file.detach())).position()).toBe(11);
  expect(() => file.size()).toThrow(withCode('ERR_CHANNEL_CLOSED'));
});

test.each([
  ['a socket', () => connectedPair()],
  ['a pipe', pipeEnds],
])('transferTo sends a large file to %s, as it has room', (_, open) => {
  const bytes = randomBytes(12 << 20);
  const { file } = fileOf(bytes);
  const [reader, writer] = open();
  const received = ByteBuffer.allocate(bytes.length - 5);
  expect(file.transferTo(0, 0, writer)).toBe(0);
  for (let at = 5; received.hasRemaining(); reader.read(received)) {
    at += file.transferTo(at, bytes.length, writer);
  }
  expectSameBytes(received.flip().view(), bytes.subarray(5));
  expect([file.transferTo(bytes.length, 1, writer), file.position()]).toEqual([0, 0]);
});

test('transferTo copies where sendfile cannot, as to a file that appends', () => {
  const target = fileOf('to ', 'a');
  expect(fileOf('the end.').file.transferTo(0, 7, target.file)).toBe(7);
  expect(readFileSync(target.path, 'utf8')).toBe('to the end');
});

test('it opens only files on disk, and is not selectable', () => {
  expect(() => FileChannel.open(makeFifo())).toThrow(/a pipe, not a regular file. Use FdChannel/);
  expect(() => FileChannel.open(tempDir())).toThrow(/a directory/);
  expect(() => FileChannel.open('/no/such/file')).toThrow(withCode('ENOENT'));
  expect(() => openSelector().register(fileOf('').file, OP_READ)).toThrow(
    withCode('ERR_NOT_SELECTABLE'),
  );
});

test('a descriptor that a worker has detached outlives that worker', async () => {
  const worker = startWorker(({ FileChannel }, path) => {
    const { parentPort } = process.getBuiltinModule('node:worker_threads');
    parentPort.postMessage(FileChannel.open(path).detach());
  }, fileOf('four').path);
  const [[fd]] = await Promise.all([once(worker, 'message'), once(worker, 'exit')]);
  expect(owned(FileChannel.adopt(fd)).size()).toBe(4);
});

test('transferTo a socket whose peer has gone is a broken pipe', () => {
  const [ours, theirs] = socketPair();
  theirs.close();
  expect(() => fileOf('bytes').file.transferTo(0, 5, ours)).toThrow(withCode('EPIPE'));
});
