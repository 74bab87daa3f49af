import { createInterface } from 'node:readline';
import { beforeEach, expect, test } from 'vitest';
import { CLI, portOf, startNode } from '../support/processes.js';
import { client } from '../support/servers.js';

let port;
beforeEach(async () => {
  port = await portOf(startNode([CLI, 'chat', '--port', '0']));
});

async function visitor() {
  const socket = await client(port);
  const reader = createInterface(socket).on('error', () => {});
  const lines = reader[Symbol.asyncIterator]();
  const hear = async () => (await lines.next()).value;
  expect(await hear()).toBe('What is your name?');
  return { socket, hear };
}

async function member(name) {
  const joined = await visitor();
  joined.socket.write(name);
  expect(await joined.hear()).toMatch(/^Welcome/);
  return joined;
}

test('it announces arrivals and departures, and sends each line to the others', async () => {
  const [one, two] = [await member('one\n'), await member('\ufeff two \r\n')];
  expect(await one.hear()).toBe('* two has joined');
  two.socket.end('héllo\r\n\r\nno newline');
  expect([await one.hear(), await one.hear(), await one.hear()]).toEqual([
    'two: héllo',
    'two: no newline',
    '* two has left',
  ]);
  expect(await two.hear()).toBe(undefined);
});

test('a name that is empty or taken is asked for again', async () => {
  await member('one\n');
  const { socket, hear } = await visitor();
  socket.write('\x07\nONE\ntwo\n');
  expect([await hear(), await hear(), await hear()].join()).toMatch(
    /^A name has.*ONE is taken.*Welcome, two/,
  );
});

test("control characters and telnet's commands reach no terminal", async () => {
  const one = await member('one\n');
  const two = await member(
    Buffer.from('\xff\xfd\x03\xff\xfa\x18\x00vt\xff\xf0t\x1b[2Jwo\r\n', 'latin1'),
  );
  two.socket.write('\x1b[31ma\x07\rb\u009b0m\u202e\0\tc\n');
  expect([await one.hear(), await one.hear()]).toEqual(['* two has joined', 'two: ab c']);
});

test('a member who stops reading is dropped, and the room goes on', async () => {
  const stalled = await client(port);
  const talker = await member('talker\n');
  stalled.write('stalled\n');
  expect(await talker.hear()).toBe('* stalled has joined');
  talker.socket.write(`${'x'.repeat(4000)}\n`.repeat(8000));
  expect(await talker.hear()).toBe('* stalled has left');
});
