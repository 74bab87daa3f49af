// What becomes of a 16550 and its unsent bytes after close() has returned.
import assert from 'node:assert/strict';
import { closeSync, constants, openSync, readdirSync } from 'node:fs';
import { test } from 'node:test';
import { FdChannel, TerminalChannel } from 'nio-selector';
import { start, tool } from './programs.js';
import { until } from './waiting.js';
import { MODEM_CONTROL, openPeer, UART, UART_PEER, uartDivisor, uartRegister } from './wiring.js';

const DTR = 1;
const countFds = () => readdirSync('/proc/self/fd').length;
const open = () => TerminalChannel.open(UART, { baudRate: 115200, flowControl: 'xonxoff' });

/** Has the peer say XOFF, which has taken effect once the byte after it can be read. */
async function hold(port, peer) {
  await peer.write('\x13!');
  await until(() => port.read(Buffer.alloc(1)) === 1);
  port.write(Buffer.from('held'));
}

test('an idle port drops DTR', async () => {
  tool('stty', '-F', UART, 'hupcl');
  const port = open();
  assert.equal(uartRegister(MODEM_CONTROL) & DTR, DTR);
  port.close();
  await until(() => (uartRegister(MODEM_CONTROL) & DTR) === 0);
});

for (const Kind of [TerminalChannel, FdChannel]) {
  test(`bytes that XOFF held in a closed ${Kind.name} leave at XON, and then the port closes`, async (t) => {
    const peer = openPeer(t, UART_PEER);
    const before = countFds();
    open().close();
    const port = Kind === FdChannel ? FdChannel.open(UART, 'r+') : open();
    await hold(port, peer);
    port.close();
    tool('flock', '--nonblock', UART, 'true');
    await peer.write('\x11');
    assert.equal(String(await peer.read(4)), 'held');
    await until(() => countFds() === before);
  });
}

test('an adopted port gets its rate back only once its bytes have left', async (t) => {
  const peer = openPeer(t, UART_PEER);
  open().configure({ baudRate: 9600 }).close();
  const fd = openSync(UART, constants.O_RDWR | constants.O_NOCTTY);
  const other = openSync(UART, constants.O_RDWR | constants.O_NOCTTY);
  t.after(() => closeSync(other));
  const port = TerminalChannel.adopt(fd).configure({ baudRate: 115200 });
  await hold(port, peer);
  port.close();
  assert.equal(uartDivisor(), 1);
  await peer.write('\x11');
  assert.equal(String(await peer.read(4)), 'held');
  await until(() => tool('stty', '-F', UART, 'speed') === '9600');
});

const HOLDER = `
  const { TerminalChannel } = await import(${JSON.stringify(import.meta.resolve('nio-selector'))});
  const port = TerminalChannel.open('${UART}', { baudRate: 115200, flowControl: 'xonxoff' });
  const say = (text) => process.getBuiltinModule('node:fs').writeSync(1, text + '\\n');
  say('open');
  port.configureBlocking(true).read(Buffer.alloc(1));
  port.write(Buffer.from('held'));`;

for (const [ending, source] of [
  ['process.exit()', `${HOLDER} say('over'); process.exit();`],
  [
    'the end of the only worker that had the addon',
    `import { Worker } from 'node:worker_threads';
     const url = new URL(${JSON.stringify(`data:text/javascript,${encodeURIComponent(HOLDER)}`)});
     new Worker(url, { execArgv: [] }).on('exit', () => console.log('over'));`,
  ],
]) {
  test(`held bytes outlast ${ending}`, async (t) => {
    const peer = openPeer(t, UART_PEER);
    const program = start(t, 'node', '--input-type=module', '-e', source);
    await program.lines(1);
    await peer.write('\x13!');
    await program.lines(2);
    await peer.write('\x11');
    assert.equal(String(await peer.read(4)), 'held');
    assert.deepEqual(await program.exited, { code: 0, stdout: 'open\nover\n', stderr: '' });
  });
}

test('bytes that never move are dropped after 30 s, and the port is as new', async (t) => {
  const peer = openPeer(t, UART_PEER);
  const before = countFds();
  const port = open();
  await hold(port, peer);
  const closedAt = performance.now();
  port.close();
  await until(() => countFds() === before);
  assert.ok(performance.now() - closedAt >= 30_000);
  const next = open();
  t.after(() => next.close());
  next.write(Buffer.from('new'));
  assert.equal(String(await peer.read(3)), 'new');
});
