// An echo server on node:net. Sockets share one listener, which takes less memory than pipe() does.
import { serveWithNet } from './net-server.js';

/**
 * @this {import('node:net').Socket}
 * @param {Buffer} chunk
 */
function echo(chunk) {
  if (!this.write(chunk)) this.pause().once('drain', () => this.resume());
}

serveWithNet((socket) => socket.on('data', echo));
