import { createServer } from 'node:net';
import { announce } from './announce.js';

function ignore() {}

/**
 * Serves with node:net, given the same noDelay, high-water mark and backlog that listen has.
 * @param {(socket: import('node:net').Socket) => void} onConnection
 */
export function serveWithNet(onConnection) {
  const server = createServer({ noDelay: true, highWaterMark: 64 * 1024 }, (socket) => {
    onConnection(socket.on('error', ignore));
  });
  server.listen({ host: '127.0.0.1', port: 0, backlog: 4096 }, () => announce(server.address()));
}
