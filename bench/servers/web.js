// node web.js <kind> [reactor]. The two forms of each server differ only in the call of onReactor.
import http from 'node:http';
import https from 'node:https';
import { onReactor } from 'nio-selector';
import { selfSigned } from '../../test/support/self-signed.js';
import { announce } from './announce.js';

const [kind = '', form] = process.argv.slice(2);
const BLOCK = Buffer.alloc(64 * 1024, 'x');

/** @type {http.RequestListener} */
const hello = (_, response) => void response.end('hello');

/** @type {http.RequestListener} Takes any body, and sends as many bytes as the path says. */
function transfer(request, response) {
  let left = Number(request.url?.slice(1));
  const send = () => {
    while (left > 0) {
      const block = BLOCK.subarray(0, left);
      left -= block.length;
      if (!response.write(block)) return;
    }
    response.end();
  };
  response.setHeader('Content-Length', left);
  request.resume().on('end', () => response.on('drain', send) && send());
}

/** @type {Record<string, () => Promise<import('node:net').Server>>} */
const kinds = {
  http: async () => http.createServer(hello),
  https: async () => https.createServer(selfSigned(), hello),
  transfer: async () => http.createServer(transfer),
  async fastify() {
    const app = (await import('fastify')).default();
    await app.get('/', async () => ({ hello: 'world' })).ready();
    return app.server;
  },
  async ws() {
    const server = http.createServer();
    new (await import('ws')).WebSocketServer({ server }).on('connection', (socket) => {
      socket.on('message', (message) => socket.send(message)).on('error', () => {});
    });
    return server;
  },
};

const server = await kinds[kind]?.();
if (!server) throw new Error(`There is no server called "${kind}".`);
if (form === 'reactor') onReactor(server);
server.listen(0, '127.0.0.1', () => announce(server.address()));
