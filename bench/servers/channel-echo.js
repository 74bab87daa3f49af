// An echo server on channels, all but its loop.
import * as nio from 'nio-selector';
import { announce } from './announce.js';

/**
 * A key's attachment is what its socket has not yet taken.
 * @typedef {nio.SelectionKey<nio.ByteBuffer | null>} Key
 */

/** @type {nio.Selector<nio.ByteBuffer | null>} */
export const selector = nio.Selector.open();

const buffer = nio.ByteBuffer.allocate(64 * 1024);
const server = nio.ServerSocketChannel.open('ipv4').bind({ host: '127.0.0.1', port: 0 });
selector.register(server, nio.OP_ACCEPT, null);
announce(server.getLocalAddress());

function acceptAll() {
  for (let channel; (channel = server.accept());) {
    channel.setOption('TCP_NODELAY', true);
    selector.register(channel, nio.OP_READ, null);
  }
}

/**
 * @param {Key} key
 * @param {nio.SocketChannel} channel
 */
function echo(key, channel) {
  if (channel.read(buffer.clear()) < 0) return channel.close();
  channel.write(buffer.flip());
  if (!buffer.hasRemaining()) return;
  key.attach(nio.ByteBuffer.allocate(buffer.remaining()).put(buffer).flip());
  key.interestOps(nio.OP_WRITE);
}

/**
 * @param {Key} key
 * @param {nio.SocketChannel} channel
 * @param {nio.ByteBuffer} unsent
 */
function sendUnsent(key, channel, unsent) {
  channel.write(unsent);
  if (!unsent.hasRemaining()) key.interestOps(nio.OP_READ).attach(null);
}

/** @param {Key} key */
export function serve(key) {
  if (key.isAcceptable()) return acceptAll();
  const channel = /** @type {nio.SocketChannel} */ (key.channel());
  const unsent = key.attachment();
  try {
    if (unsent) sendUnsent(key, channel, unsent);
    else echo(key, channel);
  } catch {
    channel.close();
  }
}
