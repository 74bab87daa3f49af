// An echo server on Bun.listen, whose write buffers nothing. Run it with Bun.
import { announce } from './announce.js';

/**
 * @typedef {object} Socket
 * @property {Uint8Array | undefined} data What the socket has not yet taken.
 * @property {(bytes: Uint8Array) => number} write
 * @property {(on: boolean) => void} setNoDelay
 * @property {() => void} pause
 * @property {() => void} resume
 */

/** @type {{ listen(options: object): { port: number } }} */
const bun = Reflect.get(globalThis, 'Bun');

/**
 * @param {Socket} socket
 * @param {Uint8Array} bytes
 */
function send(socket, bytes) {
  const sent = socket.write(bytes);
  if (sent === bytes.length || sent < 0) return;
  socket.data = Buffer.from(bytes.subarray(sent));
  socket.pause();
}

/** @type {Record<string, (socket: Socket, chunk: Uint8Array) => void>} */
const handler = {
  open(socket) {
    socket.setNoDelay(true);
  },
  data(socket, chunk) {
    if (socket.data) socket.data = Buffer.concat([socket.data, chunk]);
    else send(socket, chunk);
  },
  drain(socket) {
    const unsent = socket.data;
    if (!unsent) return;
    socket.data = undefined;
    send(socket, unsent);
    if (!socket.data) socket.resume();
  },
  error() {},
};

announce(bun.listen({ hostname: '127.0.0.1', port: 0, socket: handler }));
