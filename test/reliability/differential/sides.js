// One end of a connection, on node:net or on this package, behind the same few verbs.
import { once } from 'node:events';
import net from 'node:net';
import { connect, listen } from 'nio-selector';
import { deferred } from '../../support/assertions.js';

/** What an end has seen. `outcome` is 'end' or 'error', whichever came first. */
function record() {
  const closed = deferred();
  return { chunks: [], size: 0, outcome: undefined, closed: closed.promise, close: closed.resolve };
}

function note(seen, chunk) {
  seen.chunks.push(chunk);
  seen.size += chunk.length;
}

function onNode(socket) {
  const seen = record();
  socket
    .on('data', (chunk) => note(seen, chunk))
    .on('end', () => (seen.outcome ??= 'end'))
    .on('error', () => (seen.outcome ??= 'error'))
    .on('close', seen.close);
  return {
    seen,
    write: (message) => socket.write(message),
    isFlushed: () => socket.writableLength === 0,
    pause: () => socket.pause(),
    resume: () => socket.resume(),
    end: () => socket.end(),
    reset: () => socket.resetAndDestroy(),
  };
}

/** A handler, and the end that its one connection becomes. */
function onOurs() {
  const seen = record();
  const opened = deferred();
  const handler = {
    open: (connection) =>
      opened.resolve({
        seen,
        write: (message) => connection.write(message),
        isFlushed: () => connection.bufferedBytes === 0,
        pause: () => connection.pause(),
        resume: () => connection.resume(),
        end: () => connection.end(),
        reset: () => connection.destroy(void connection.channel()?.setOption('SO_LINGER', 0)),
      }),
    data: (_, chunk) => note(seen, chunk),
    end: () => (seen.outcome ??= 'end') && 'keep',
    error: () => (seen.outcome ??= 'error'),
    close: () => seen.close(),
  };
  return { handler, end: opened.promise };
}

const OPTIONS = { allowHalfOpen: true, noDelay: true };

export const SERVERS = {
  async node() {
    const server = net.createServer(OPTIONS).listen(0, '127.0.0.1');
    await once(server, 'listening');
    const end = new Promise((resolve) => server.once('connection', (it) => resolve(onNode(it))));
    return { server, end };
  },
  async ours() {
    const { handler, end } = onOurs();
    return { server: await listen({ port: 0, autoPause: false }, handler), end };
  },
};

export const CLIENTS = {
  async node(port) {
    const socket = net.connect({ host: '127.0.0.1', port, ...OPTIONS });
    await once(socket, 'connect');
    return onNode(socket);
  },
  async ours(port) {
    const { handler, end } = onOurs();
    await connect({ port }, handler);
    return end;
  },
};
