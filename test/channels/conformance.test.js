// What readiness promises, for every kind of descriptor and every trigger.
import { join } from 'node:path';
import { DatagramChannel, FdChannel, OP_READ, OP_WRITE } from 'nio-selector';
import { beforeEach, describe, expect, test } from 'vitest';
import { withCode } from '../support/assertions.js';
import {
  connectedPair,
  openFiles,
  drain,
  fill,
  LOOPBACK,
  makeFifo,
  openPty,
  openSelector,
  owned,
  pipeEnds,
  receive,
  send,
  tempDir,
  waitFor,
} from '../support/descriptors.js';
import { isLinux } from '../support/platform.js';
import { fakePort } from '../support/terminals.js';

const somePath = () => ({ path: join(tempDir(), 's') });

function fifoEnds() {
  const path = makeFifo();
  return ['r', 'w'].map((mode) => owned(FdChannel.open(path, mode)));
}

function portEnds() {
  const { port, device } = fakePort();
  return [port, device];
}

function datagramEnds(family, address) {
  const reader = owned(DatagramChannel.open(family)).bind(address);
  return [reader, owned(DatagramChannel.open(family)).connect(reader.getLocalAddress())];
}

// `open` returns a reader and a writer. `ends`: the reader sees the writer close, after its data.
// `fills`: the
// writer is held back by a slow reader. docs/platforms.md lists where macOS differs.
const KINDS = [
  { kind: 'pipe', open: pipeEnds, ends: true, fills: true },
  { kind: 'FIFO', open: fifoEnds, ends: isLinux, fills: true },
  { kind: 'TCP', open: () => connectedPair(), ends: true, fills: true },
  { kind: 'Unix stream', open: () => connectedPair(somePath(), 'unix'), ends: true, fills: true },
  { kind: 'UDP', open: () => datagramEnds('ipv4', LOOPBACK) },
  { kind: 'Unix datagram', open: () => datagramEnds('unix', somePath()), fills: isLinux },
  { kind: 'pty', open: () => Object.values(openPty()), ends: true, fills: true },
  { kind: 'TerminalChannel', open: portEnds, fills: true },
];

describe.each(KINDS)('$kind', ({ open, ends, fills }) => {
  let selector, reader, writer;
  beforeEach(() => {
    selector = openSelector();
    [reader, writer] = open();
  });
  const readyNow = () => selector.selectNow(() => {});
  const readySoon = () => selector.selectSync(() => {}, 20_000);

  describe.each(['level', 'edge', 'oneshot'])('%s', (trigger) => {
    const register = (source, ops) => selector.register(source, ops, null, { trigger });

    test('it is readable once there is data, and not before', async () => {
      const key = register(reader, OP_READ);
      expect([readyNow(), reader.read(Buffer.alloc(8))]).toEqual([0, 0]);
      const pending = selector.select();
      send(writer, 'hello');
      expect([await pending, key.readyOps(), receive(reader)]).toEqual([1, OP_READ, 'hello']);
      expect(readyNow()).toBe(0);
    });

    test('unread data is reported again only by a level, or after the ops are set', () => {
      const key = register(reader.fd(), OP_READ);
      send(writer, 'one');
      expect(readySoon()).toBe(1);
      expect(readyNow()).toBe(trigger === 'level' ? 1 : 0);
      expect(key.interestOps()).toBe(trigger === 'oneshot' ? 0 : OP_READ);
      key.interestOps(OP_READ);
      expect(readyNow()).toBe(1);
    });

    test('new data is a new event, except for a one-shot key', () => {
      register(reader, OP_READ);
      send(writer, 'one');
      readySoon();
      drain(reader);
      send(writer, 'two');
      expect(selector.selectSync(() => {}, trigger === 'oneshot' ? 30 : 20_000)).toBe(
        trigger === 'oneshot' ? 0 : 1,
      );
    });

    test('registering again changes the trigger', () => {
      selector.register(writer, OP_WRITE, null, {
        trigger: trigger === 'level' ? 'edge' : 'level',
      });
      readyNow();
      register(writer, OP_WRITE);
      expect([readyNow(), readyNow()]).toEqual([1, trigger === 'level' ? 1 : 0]);
    });

    test.runIf(fills)('a full writer becomes writable when the reader catches up', () => {
      const probe = openSelector();
      probe.register(writer, OP_WRITE);
      do fill(writer, 1024);
      while (probe.selectSync(() => {}, 50) > 0); // The kernel may move some along a little later.
      const key = register(writer, OP_WRITE);
      expect(readyNow()).toBe(0);
      do drain(reader);
      while (selector.selectSync(5) === 0);
      expect(key.readyOps()).toBe(OP_WRITE);
    });

    test.runIf(ends)('data that was written before the close comes before the end', () => {
      send(writer, 'last words');
      waitFor(reader, OP_READ);
      writer.close();
      register(reader, OP_READ);
      expect([readySoon(), receive(reader), receive(reader)]).toEqual([1, 'last words', null]);
    });

    test('with no interest, even a hang-up is not reported', () => {
      const key = register(reader, OP_READ).interestOps(0);
      send(writer, 'x');
      waitFor(reader, OP_READ);
      writer.close();
      expect(selector.selectSync(10)).toBe(0);
      key.interestOps(OP_READ);
      expect(readySoon()).toBe(1);
    });
  });

  test('detach hands over the open descriptor, and adopt takes it back', () => {
    const Kind = reader instanceof FdChannel ? FdChannel : reader.constructor;
    const key = selector.register(reader, OP_READ);
    expect(() => Kind.adopt(reader.fd())).toThrow(/belongs to another channel/);
    const adopted = owned(Kind.adopt(reader.detach()));
    expect([key.isValid(), reader.isOpen()]).toEqual([false, false]);
    reader.close();
    send(writer, 'still here');
    expect(receive(adopted)).toBe('still here');
  });

  test('close frees the descriptor once, and later use is an error', () => {
    const before = openFiles();
    const own = before.filter((it) => it.startsWith(`${reader.fd()} `));
    expect(own).toHaveLength(1);
    reader[Symbol.dispose]();
    reader.close();
    expect(openFiles().filter((it) => own.includes(it) || !before.includes(it))).toEqual([]);
    const uses = [() => reader.read(Buffer.alloc(1)), () => reader.fd(), () => reader.detach()];
    for (const use of [...uses, () => selector.register(reader, OP_READ)]) {
      expect(use).toThrow(withCode('ERR_CHANNEL_CLOSED'));
    }
  });
});
