import { execFileSync } from 'node:child_process';
import { fstatSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import * as nio from 'nio-selector';
import { onTestFinished } from 'vitest';
import { compiled } from './tools.js';

export const LOOPBACK = { host: '127.0.0.1', port: 0 };

/** Closes it when the test is over. */
export function owned(thing) {
  onTestFinished(async () => {
    await thing.close();
  });
  return thing;
}

export const openSelector = () => owned(nio.Selector.open());
export const socketPair = () => nio.SocketChannel.pair().map(owned);
export const countFds = () => readdirSync('/dev/fd').length;
/** Each open descriptor with its file, for where an earlier test's may still be closing. */
export const openFiles = () =>
  readdirSync('/dev/fd').flatMap((fd) => {
    try {
      const { dev, ino } = fstatSync(Number(fd));
      return [`${fd} ${dev} ${ino}`];
    } catch {
      return []; // It was the listing's own.
    }
  });
export const send = (channel, text) => channel.write(Buffer.from(text));

/** Under /tmp, because a socket's path is short and macOS's own folder is long. */
export function tempDir() {
  const dir = mkdtempSync('/tmp/nio-');
  onTestFinished(() => rmSync(dir, { recursive: true, force: true }));
  return dir;
}

export function makeFifo() {
  const path = join(tempDir(), 'fifo');
  execFileSync('mkfifo', [path]);
  return path;
}

export function pipeEnds() {
  const pipe = owned(nio.Pipe.open());
  return [pipe.source(), pipe.sink()];
}

export function readablePipe() {
  const [source, sink] = pipeEnds();
  send(sink, 'x');
  return source;
}

/** Blocks until the source is ready, and returns the key's ready ops. */
export function waitFor(source, ops) {
  const selector = nio.Selector.open();
  try {
    const key = selector.register(source, ops);
    if (selector.selectSync(20_000) === 0) throw new Error('It never became ready.');
    return key.readyOps();
  } finally {
    selector.close();
  }
}

/**
 * Blocks until what has been sent to 127.0.0.1 has arrived, which on macOS takes a moment. Loopback
 * keeps its order, so a datagram that is sent now comes after it all.
 */
export function waitForLoopback() {
  const marker = nio.DatagramChannel.open('ipv4').bind(LOOPBACK);
  marker.send(Buffer.of(0), marker.getLocalAddress());
  waitFor(marker, nio.OP_READ);
  marker.close();
}

/** A client, which has `options` from the start, and the socket that was accepted for it. */
export function connectedPair(address = LOOPBACK, family = undefined, options = {}) {
  const server = nio.ServerSocketChannel.open(family).bind(address);
  const client = owned(nio.SocketChannel.open(family));
  for (const [name, value] of Object.entries(options)) client.setOption(name, value);
  if (!client.connect(server.getLocalAddress())) waitFor(client, nio.OP_CONNECT);
  client.finishConnect();
  waitFor(server, nio.OP_ACCEPT);
  const accepted = owned(server.accept());
  server.close();
  return [client, accepted];
}

/** A port on which nothing listens. */
export function closedPort() {
  const server = nio.ServerSocketChannel.open('ipv4').bind(LOOPBACK);
  const { port } = server.getLocalAddress();
  server.close();
  return port;
}

export function receive(channel, size = 65536) {
  waitFor(channel, nio.OP_READ);
  const buffer = Buffer.alloc(size);
  const length = channel.read(buffer);
  return length < 0 ? null : buffer.toString('utf8', 0, length);
}

/** Writes until it takes no more, and returns the count. */
export function fill(channel, size = 4096) {
  const bytes = Buffer.alloc(size);
  let total = 0;
  for (let count = channel.write(bytes); count > 0; count = channel.write(bytes)) total += count;
  return total;
}

export function drain(channel) {
  const buffer = Buffer.alloc(65536);
  while (channel.read(buffer) > 0);
}

/** Runs a command of syscalls.c, which trades descriptors over the other end of `ours`. */
function runSyscalls(words, fdsToSend, countToReceive) {
  const [ours, theirs] = nio.SocketChannel.pair();
  for (const fd of fdsToSend) ours.sendFds(Buffer.of(0), [fd]);
  const stdio = ['ignore', 'pipe', 'inherit', theirs.fd()];
  const printed = execFileSync(compiled('syscalls'), words, { stdio, encoding: 'utf8' }).trim();
  const receiveOne = () => ours.receiveFds(Buffer.alloc(1)).fds;
  const fds = Array.from({ length: countToReceive }, receiveOne).flat();
  ours.close();
  theirs.close();
  return { fds, printed };
}

/** The descriptor goes in a message, since on macOS a child's own would be made blocking. */
export const syscall = (fd, ...words) => runSyscalls(words, [fd], 0).printed;

/** For a command that sends descriptors. */
export const madeElsewhere = (...words) => runSyscalls(words, [], 2);

/** A raw-mode pty. */
export function openPty(...words) {
  const { fds, printed: path } = madeElsewhere('pty', ...words);
  const [master, slave] = fds.map((fd) => owned(nio.FdChannel.adopt(fd)));
  return { master, slave, path };
}

/** Another number for the same open file. The caller closes it. */
export function duplicate(fd) {
  const [left, right] = nio.SocketChannel.pair();
  left.sendFds(Buffer.of(0), [fd]);
  const [copy] = right.receiveFds(Buffer.alloc(1)).fds;
  left.close();
  right.close();
  return copy;
}
