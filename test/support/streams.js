// Each kind of stream that connect() can be given, with its far side.
import * as nio from 'nio-selector';
import { connectedPair, duplicate, makeFifo, openPty, owned } from './descriptors.js';
import { pipeEnds, socketPair } from './descriptors.js';

/** The far side of a connection, on channels alone. */
export class Peer {
  constructor(source, sink = source) {
    Object.assign(this, { source, sink });
  }

  async write(message) {
    for (let bytes = Buffer.from(message); bytes.length > 0;) {
      const count = this.sink.write(bytes);
      bytes = bytes.subarray(count);
      if (count === 0) await ready(this.sink, nio.OP_WRITE);
    }
  }

  /** That many bytes, or as many as come before the end. */
  async read(size = Infinity) {
    const chunks = [];
    for (let left = size; left > 0;) {
      const into = Buffer.alloc(Math.min(left, 65536));
      const count = this.source.read(into);
      if (count < 0) break;
      if (count === 0) await ready(this.source, nio.OP_READ);
      chunks.push(into.subarray(0, count));
      left -= count;
    }
    return Buffer.concat(chunks);
  }

  async readText(size) {
    return String(await this.read(size));
  }

  end() {
    if (this.sink.shutdownOutput) this.sink.shutdownOutput();
    else this.sink.close();
  }

  close() {
    this.source.close();
    this.sink.close();
  }
}

/** It gives up after a moment, since macOS does not report a FIFO's end. */
async function ready(channel, ops) {
  const selector = nio.Selector.open();
  selector.register(channel, ops);
  await selector.select(100).finally(() => selector.close());
}

const asNumbers = (options) =>
  Object.fromEntries(Object.entries(options).map(([name, channel]) => [name, channel.detach()]));

function twoPipes() {
  const [[input, sink], [source, output]] = [pipeEnds(), pipeEnds()];
  return { options: { input, output }, peer: new Peer(source, sink) };
}

function fifoEnds() {
  const path = makeFifo();
  return ['r', 'w'].map((mode) => owned(nio.FdChannel.open(path, mode)));
}

const single = (channel, far) => ({ options: { channel }, peer: new Peer(far) });

/**
 * `open()` gives connect's options and the peer. `halfCloses` says whether each side can end while
 * the other goes on, and `isNumbers` that the options hold no channel.
 */
export const STREAMS = [
  { kind: 'two pipes', halfCloses: true, open: twoPipes },
  {
    kind: "two pipes' numbers",
    halfCloses: true,
    isNumbers: true,
    open() {
      const { options, peer } = twoPipes();
      return { options: asNumbers(options), peer };
    },
  },
  {
    kind: 'two FIFOs',
    halfCloses: true,
    open() {
      const [[input, sink], [source, output]] = [fifoEnds(), fifoEnds()];
      return { options: { input, output }, peer: new Peer(source, sink) };
    },
  },
  {
    kind: 'two sockets',
    halfCloses: true,
    open() {
      const [[input, sink], [source, output]] = [socketPair(), socketPair()];
      return { options: { input, output }, peer: new Peer(source, sink) };
    },
  },
  {
    kind: 'two copies of a TCP socket',
    halfCloses: true,
    isSocket: true,
    isNumbers: true,
    open() {
      const [near, far] = connectedPair();
      const output = duplicate(near.fd());
      return { options: { input: near.detach(), output }, peer: new Peer(far) };
    },
  },
  {
    kind: 'a SocketChannel',
    halfCloses: true,
    isSocket: true,
    hasChannel: true,
    open: () => single(...socketPair()),
  },
  {
    kind: "a socket's FdChannel",
    halfCloses: true,
    isSocket: true,
    open() {
      const [near, far] = socketPair();
      return single(owned(nio.FdChannel.adopt(near.detach())), far);
    },
  },
  {
    kind: 'a RawSocketChannel',
    halfCloses: true,
    isSocket: true,
    open: () => single(...nio.RawSocketChannel.pair('stream').map(owned)),
  },
  {
    kind: 'a TerminalChannel',
    open() {
      const { master, slave, path } = openPty();
      const port = owned(nio.TerminalChannel.open(path));
      slave.close();
      return single(port, master);
    },
  },
  {
    kind: 'a terminal that reads 0 when it is empty',
    open() {
      const { master, slave } = openPty('poll');
      return single(slave, master);
    },
  },
  {
    kind: "a pty's master",
    open() {
      const { master, slave } = openPty();
      return single(master, slave);
    },
  },
  {
    kind: "a pty's slave",
    open() {
      const { master, slave } = openPty();
      return single(slave, master);
    },
  },
  {
    kind: "a terminal's number",
    isNumbers: true,
    open() {
      const { master, slave } = openPty();
      return { options: { fd: slave.detach() }, peer: new Peer(master) };
    },
  },
];
