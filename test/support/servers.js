import { once } from 'node:events';
import net from 'node:net';
import { listen } from 'nio-selector';
import { onTestFinished } from 'vitest';
import { deferred } from './assertions.js';

export const echo = { data: (connection, chunk) => void connection.write(chunk) };

/** Adds a record of the callbacks to a handler, and promises for the first connection's ends. */
export function observed(handler = {}) {
  const events = [];
  const opened = deferred();
  const closed = deferred();
  const wrap =
    (name, after) =>
    (connection, ...rest) => {
      if (name !== 'data' || events.at(-1) !== 'data') events.push(name);
      after?.(connection, ...rest);
      return handler[name]?.(connection, ...rest);
    };
  const names = ['data', 'drain', 'end', 'idle', 'shutdown', 'error'];
  return {
    events,
    opened: opened.promise,
    /** Resolves to the error, if there was one. */
    closed: closed.promise,
    handler: {
      borrow: handler.borrow,
      ...Object.fromEntries(names.map((name) => [name, wrap(name)])),
      open: wrap('open', opened.resolve),
      close: wrap('close', (_, error) => closed.resolve(error)),
    },
  };
}

export async function serve(handler, options = {}) {
  const where = options.path || options.fd ? {} : { port: 0 };
  const server = await listen({ ...where, ...options }, handler);
  onTestFinished(() => server.close({ grace: 0 }));
  return server;
}

/** A client on node:net, which shares no code with the package. */
export async function client(target, options = {}) {
  let address = typeof target === 'number' ? { host: '127.0.0.1', port: target } : target.address();
  if (address.host === '0.0.0.0') address = { ...address, host: '127.0.0.1' };
  const socket = net.connect({ ...address, allowHalfOpen: true, noDelay: true, ...options });
  socket.on('error', () => {});
  onTestFinished(() => socket.destroy());
  await once(socket, 'connect');
  return socket;
}

/** One connection to a new server, with both of its ends. */
export async function converse(handler, options) {
  const seen = observed(handler);
  const server = await serve(seen.handler, options);
  const socket = await client(server);
  return { ...seen, server, socket, connection: await seen.opened };
}

/** All that comes before the end of data. It rejects on a reset. */
export function readAll(socket) {
  return new Promise((resolve, reject) => {
    const chunks = [];
    socket.on('data', (chunk) => chunks.push(chunk)).resume();
    socket.on('end', () => resolve(Buffer.concat(chunks))).on('error', reject);
  });
}

export const readText = async (socket) => String(await readAll(socket));

export async function ask(socket, request) {
  socket.write(request);
  return String((await once(socket, 'data'))[0]);
}

/** Connects, sends, half-closes and returns the whole reply. */
export async function exchange(target, request) {
  return readAll((await client(target)).end(request));
}

/** A server on node:net. */
export async function nodeServer(onSocket) {
  const sockets = [];
  const server = net.createServer({ allowHalfOpen: true, noDelay: true }, (socket) => {
    sockets.push(socket.on('error', () => {}));
    onSocket?.(socket);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return { port: server.address().port, sockets };
}
