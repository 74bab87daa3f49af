// A group whose module exports one of Node's servers.
import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { ReactorGroup } from 'nio-selector';
import { expect, onTestFinished, test } from 'vitest';
import { until } from '../support/assertions.js';
import { selfSigned } from '../support/certificate.js';
import { owned, tempDir } from '../support/descriptors.js';
import { ask, client, readText } from '../support/servers.js';
import { moduleFrom } from '../support/workers.js';

const PRELUDE = `
  import http from 'node:http';
  import https from 'node:https';
  import { threadId } from 'node:worker_threads';
  function app({ url, socket }, response) {
    if (url === '/') return response.end(JSON.stringify([threadId, socket.remoteAddress]));
    response.write('begun');
    if (url === '/slow') setTimeout(() => response.end('finished'), 100);
  }`;

async function open(exported, options) {
  const handler = moduleFrom(`${PRELUDE}\nexport default ${exported};`);
  const group = await ReactorGroup.open({ threads: 2, handler, ...options });
  onTestFinished(() => group.close({ grace: 0 }));
  return group;
}

async function fetchFrom(protocol, options) {
  const [response] = await once(protocol.get({ agent: false, ...options }), 'response');
  return JSON.parse(await text(response));
}

const get = (path) => `GET ${path} HTTP/1.1\r\nHost: a\r\n\r\n`;

test("every thread serves HTTP, and sees the client's address", async () => {
  const server = await (await open('http.createServer(app)')).listen({ port: 0 });
  const sockets = [await client(server), await client(server)];
  const answers = await Promise.all(sockets.map((socket) => ask(socket, get('/'))));
  const threads = answers.map((answer) => /\[(\d+),"127\.0\.0\.1"]$/.exec(answer)[1]);
  expect([new Set(threads).size, server.connections]).toEqual([2, 2]);
  for (const socket of sockets) socket.destroy();
  await until(() => server.connections === 0);
});

test("a function makes the server from the group's data, as for HTTPS", async () => {
  const data = selfSigned();
  const group = await open('(data) => https.createServer(data, app)', { data });
  const address = (await group.listen({ port: 0 })).address();
  const answer = await fetchFrom(https, { ...address, ca: data.cert, servername: 'localhost' });
  expect(answer).toEqual([expect.any(Number), '127.0.0.1']);
});

test('it listens on a path, and again after close', async () => {
  const group = await open('http.createServer(app)');
  const path = join(tempDir(), 's');
  for (let count = 0; count < 2; count++) {
    const server = await group.listen({ path });
    expect(await fetchFrom(http, { socketPath: path })).toEqual([expect.any(Number), null]);
    await server.close();
  }
});

test("Node's header timeout fires", async () => {
  const options = '{ headersTimeout: 50, connectionsCheckingInterval: 10 }';
  const server = await (await open(`http.createServer(${options}, app)`)).listen({ port: 0 });
  const socket = await client(server);
  socket.write('GET / HT');
  expect(await readText(socket)).toMatch(/^HTTP\/1\.1 408/);
});

test('close ends idle connections, and waits for a response that is under way', async () => {
  const group = await open('Object.assign(http.createServer(app), { keepAliveTimeout: 0 })');
  const server = await group.listen({ port: 0 });
  const [idle, busy] = [await client(server), await client(server)];
  await ask(idle, get('/'));
  const response = readText(busy);
  await ask(busy, get('/slow'));
  await server.close({ grace: 600_000 });
  expect(await response).toMatch(/begun.*finished/s);
});

test('close destroys what outlasts the grace', async () => {
  const server = await (await open('http.createServer(app)')).listen({ port: 0 });
  await ask(await client(server), get('/never'));
  await server.close({ grace: 20 });
  expect(server.connections).toBe(0);
});

test('a module that closes its own server is reported', async () => {
  const exported = `(channel) => {
    process.emitWarning = ({ message }) => new BroadcastChannel(channel).postMessage(message);
    return http.createServer(app).on('listening', function () { this.close(); });
  }`;
  const channel = owned(new BroadcastChannel('warnings'));
  const warned = once(channel, 'message');
  await client(await (await open(exported, { data: channel.name })).listen({ port: 0 }));
  expect((await warned)[0].data).toMatch(/has closed its server/);
});

test.each([
  ['an app', 'Object.assign(app, { listen() {} })', /http\.createServer\(app\)/],
  ['a server that listens', 'http.createServer(app).listen(0)', /group\.listen/],
])('%s is refused, with the way out', async (_, exported, message) => {
  await expect(open(exported)).rejects.toThrow(message);
});
