// What a connection's channel() can and can't do to the connection.
import { connect, OP_WRITE, Reactor } from 'nio-selector';
import { expect, test } from 'vitest';
import { deferred, withCode } from '../support/assertions.js';
import { owned, readablePipe } from '../support/descriptors.js';
import { ask, converse, echo, nodeServer } from '../support/servers.js';

test('its own reactor refuses a key for it, by any name, and the connection goes on', async () => {
  const { connection, socket } = await converse(echo);
  const channel = connection.channel();
  const reactor = Reactor.current();
  const other = reactor.register(readablePipe(), 0, () => {});
  const selector = other.selector();
  for (const source of [channel, channel.fd(), { fd: channel.fd() }]) {
    const refusal = withCode('ERR_INVALID_ARG_VALUE');
    expect(() => reactor.register(source, OP_WRITE, () => {})).toThrow(refusal);
    expect(() => selector.register(source, OP_WRITE)).toThrow(/Reactor.open/);
    expect(selector.keyFor(source)).toBe(null);
  }
  expect([...selector.keys()]).toEqual([other]);
  other.cancel();
  expect(await ask(socket, 'hi')).toBe('hi');
});

test('another reactor takes it, and the key ends with the connection', async () => {
  const { connection, closed } = await converse(echo);
  const ready = deferred();
  const options = { trigger: 'oneshot' };
  owned(Reactor.open()).register(connection.channel(), OP_WRITE, ready.resolve, options);
  const key = await ready.promise;
  connection.destroy();
  expect([await closed, key.isValid()]).toEqual([undefined, false]);
});

test.each([true, 5000])('keepAlive: %s probes as often as node:net does', async (keepAlive) => {
  const { port } = await nodeServer();
  const channel = owned(await connect({ port, keepAlive }, {})).channel();
  const names = ['TCP_KEEPINTERVAL', 'TCP_KEEPCOUNT'];
  expect(names.map((name) => channel.getOption(name))).toEqual([1, 10]);
});
