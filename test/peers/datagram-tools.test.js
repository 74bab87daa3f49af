// Endpoints against socat and Python. logger is with the syslog example.
import { existsSync } from 'node:fs';
import { expect, test } from 'vitest';
import { until } from '../support/assertions.js';
import { echo, recorded, socketPath } from '../support/endpoints.js';
import { outputOf, start, startExample } from '../support/processes.js';

test("socat's connected socket takes the reply of a wildcard bind", async () => {
  const { port } = (await recorded({ host: '0.0.0.0', port: 0 }, echo)).endpoint.address();
  // It would drop one that came from 127.0.0.1, which is what the kernel picks.
  const socat = start('socat', ['-', `UDP:127.0.0.5:${port}`]);
  socat.child.stdin.write('hello\n');
  expect(await socat.nextLine()).toBe('hello');
});

test('the StatsD example outlives one socat, and reaches the next', async () => {
  const path = socketPath();
  startExample('statsd-client', path, 10);
  for (const signal of ['SIGKILL', 'SIGTERM', 'SIGTERM']) {
    const socat = start('socat', ['-u', `UNIX-RECV:${path},unlink-early`, '-']);
    expect(await socat.nextLine()).toMatch(/^example.resident:\d+\|g$/);
    socat.child.kill(signal);
    await socat.exited;
  }
});

test("Python's blocking sends lose nothing, whatever their size, and an autobound name gets replies", async () => {
  const path = socketPath();
  await recorded({ path }, echo);
  const script = `
import os, socket, sys
ours = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
ours.bind("")
ours.connect(sys.argv[1])
for size in [0, 1, 70000, 200000]:
    sent = [os.urandom(size) for _ in range(50)]
    for message in sent: ours.send(message)
    print([ours.recv(300000) for _ in sent] == sent)`;
  expect(await outputOf(start('python3', ['-c', script, path]))).toBe('True\nTrue\nTrue\nTrue');
});

test('a slow Python receiver gets every message in order', async () => {
  const path = socketPath();
  const script = `
import socket, sys, time
ours = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
ours.bind(sys.argv[1])
time.sleep(0.2)
print(all(int(ours.recv(99)) == number for number in range(20000)))`;
  const python = start('python3', ['-c', script, path]);
  await until(() => existsSync(path));
  const { endpoint, errors } = await recorded({ remote: { path } });
  for (let number = 0; number < 20_000; number++) endpoint.send(`${number}`);
  expect([await outputOf(python), errors]).toEqual(['True', []]);
});
