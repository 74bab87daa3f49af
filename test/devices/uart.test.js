// TerminalChannel on a 16550, judged by stty, the chip's registers and the far end of its cable.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { test } from 'node:test';
import { ByteBuffer, TerminalChannel } from 'nio-selector';
import { start, tool } from './programs.js';
import { until } from './waiting.js';
import {
  EVERY_BYTE,
  LINE_CONTROL,
  MODEM_CONTROL,
  openPeer,
  sayXoff,
  sttyOf,
  UART,
  UART_PEER,
  uartDivisor,
  uartRegister,
  XON,
} from './wiring.js';

const [DTR, RTS, OUT1, LOOPBACK] = [1, 2, 4, 16];
const BREAK = 0x40;

function open(t, settings) {
  const port = TerminalChannel.open(UART, { baudRate: 115200, ...settings });
  t.after(() => port.close());
  return port;
}

async function read(port, length) {
  const into = ByteBuffer.allocate(length);
  await until(() => port.read(into) < 0 || !into.hasRemaining());
  return into.flip().view();
}

function assertStty(expected) {
  const words = sttyOf(UART);
  assert.deepEqual(
    expected.split(' ').filter((word) => !words.includes(word)),
    [],
  );
}

test('a port that was left in any mode opens raw and 8N1, at the rate that it had', (t) => {
  tool(
    'stty',
    '-F',
    UART,
    ...'sane 4800 cs7 parenb cstopb crtscts ixoff istrip -clocal'.split(' '),
  );
  const port = open(t, { baudRate: undefined });
  assertStty('4800 cs8 -parenb -cstopb -crtscts -ixon -ixoff clocal cread');
  assertStty('-echo -icanon -isig -iexten -opost -icrnl -istrip');
  assert.equal(port.settings().baudRate, 4800);
});

for (const [settings, words, lineControl] of [
  [{ baudRate: 9600, dataBits: 7, parity: 'even' }, '9600 cs7 parenb -parodd -cmspar', 0x1a],
  [{ baudRate: 300, dataBits: 5, parity: 'odd' }, '300 cs5 parenb parodd -cmspar', 0x08],
  [{ baudRate: 57600, dataBits: 6, stopBits: 2 }, '57600 cs6 -parenb cstopb', 0x05],
  [{ baudRate: 19200, parity: 'mark' }, '19200 cs8 parenb parodd cmspar', 0x2b],
  [{ baudRate: 38400, parity: 'space' }, '38400 parenb -parodd cmspar', 0x3b],
  [{ baudRate: 115200, flowControl: 'rtscts' }, '115200 crtscts -ixon -ixoff', 0x03],
  [{ baudRate: 1200, flowControl: 'xonxoff' }, '1200 -crtscts ixon ixoff', 0x03],
]) {
  test(`stty and the chip agree with ${JSON.stringify(settings)}`, (t) => {
    const port = open(t, settings);
    assertStty(words);
    // With no parity, the bit for even parity means nothing.
    assert.equal(uartRegister(LINE_CONTROL) & (settings.parity ? 0xff : 0xef), lineControl);
    assert.equal(uartDivisor(), 115200 / settings.baudRate);
    assert.deepEqual({ ...port.settings(), ...settings }, port.settings());
  });
}

test('settings() sees what stty has set, and configure() changes only what it names', (t) => {
  const port = open(t);
  tool('stty', '-F', UART, '2400', 'cs7', 'parenb', 'parodd');
  const { baudRate, dataBits, parity, stopBits } = port.configure({ stopBits: 2 }).settings();
  assert.deepEqual([baudRate, dataBits, parity, stopBits], [2400, 7, 'odd', 2]);
});

test('a rate that has no constant reaches the chip, and stays through other changes', (t) => {
  const port = open(t, { baudRate: 14400 }).configure({ parity: 'even' });
  assert.deepEqual([port.settings().baudRate, uartDivisor()], [14400, 8]);
  port.configure({ baudRate: 9600 });
  assertStty('9600');
});

test('a rate that the chip lacks is refused by name, and nothing changes', (t) => {
  const port = open(t, { baudRate: 9600 });
  const before = sttyOf(UART);
  for (const baudRate of [250000, 921600]) {
    const message = new RegExp(`${UART}.*baudRate ${baudRate}`);
    assert.throws(() => port.configure({ baudRate, parity: 'even' }), { message });
    assert.throws(() => open(t, { baudRate, stopBits: 2, lock: false }), { message });
    assert.deepEqual([sttyOf(UART), uartDivisor()], [before, 12]);
  }
});

test('every byte value passes both ways, and none is echoed', async (t) => {
  tool('stty', '-F', UART, 'sane');
  const [port, peer] = [open(t), openPeer(t, UART_PEER)];
  await peer.write(EVERY_BYTE);
  assert.deepEqual(await read(port, 256), EVERY_BYTE);
  const reversed = Buffer.from(EVERY_BYTE).reverse();
  assert.equal(port.write(reversed), 256);
  assert.deepEqual(await peer.read(256), reversed); // An echo would come first.
});

test('DTR and RTS reach the chip, and each input is told from the others', (t) => {
  const port = open(t);
  // In this mode the chip feeds DTR to DSR, RTS to CTS, OUT1 to RI and OUT2 to DCD.
  const usual = uartRegister(MODEM_CONTROL) & ~(DTR | RTS);
  for (const [dtr, rts, ri] of [
    [true, false, false],
    [false, true, false],
    [false, false, true],
    [true, true, false],
  ]) {
    port.setModemLines({ dtr }).setModemLines({ rts });
    const outputs = uartRegister(MODEM_CONTROL) & (DTR | RTS);
    assert.equal(outputs, (dtr ? DTR : 0) | (rts ? RTS : 0));
    uartRegister(MODEM_CONTROL, LOOPBACK | outputs | (ri ? OUT1 : 0));
    const lines = port.modemLines();
    uartRegister(MODEM_CONTROL, usual | outputs);
    assert.deepEqual(lines, { dtr, rts, dsr: dtr, cts: rts, ri, dcd: false });
  }
});

test('a break is held until it is ended', (t) => {
  const port = open(t).setModemLines({ break: true });
  assert.equal(uartRegister(LINE_CONTROL) & BREAK, BREAK);
  port.setModemLines({ break: false });
  assert.equal(uartRegister(LINE_CONTROL) & BREAK, 0);
});

test('the lock keeps out a second channel and flock(1), until close()', (t) => {
  const port = open(t);
  assert.throws(() => open(t, { baudRate: 300 }), { code: 'EBUSY', message: /locked/ });
  assert.throws(() => tool('flock', '--nonblock', UART, 'true'), { status: 1 });
  assertStty('115200');
  open(t, { lock: false }).close();
  port.close();
  tool('flock', '--nonblock', UART, 'true');
});

test("another program's lock keeps us out", async (t) => {
  const holder = start(t, 'flock', '--no-fork', UART, 'sh', '-c', 'echo locked; read line');
  await holder.lines(1);
  assert.throws(() => open(t), { code: 'EBUSY', message: new RegExp(UART) });
});

test('a user who may not open the port is told which group may', async (t) => {
  tool(
    'sh',
    '-c',
    `mkdir -p /etc; echo dialout:x:20: >/etc/group; chgrp 20 ${UART}; chmod 660 ${UART}`,
  );
  const source = `import { TerminalChannel } from 'nio-selector';
    process.setgid(1000); process.setuid(1000); TerminalChannel.open('${UART}');`;
  const { stderr } = await start(t, 'node', '--input-type=module', '-e', source).exited;
  assert.match(stderr, /EACCES.*group dialout/);
});

test('XOFF holds bytes back, discard() drops them, and XON lets the next ones go', async (t) => {
  const [port, peer] = [open(t, { flowControl: 'xonxoff' }), openPeer(t, UART_PEER)];
  await sayXoff(peer, () => read(port, 1));
  port.write(Buffer.from('dropped'));
  assert.equal(port.unsentBytes(), 7);
  assert.throws(() => port.setModemLines({ break: true }), { code: 'EBUSY' });
  assert.equal(port.configure({ baudRate: 57600 }).discard('output').unsentBytes(), 0);
  port.write(Buffer.from('kept'));
  await peer.write(XON);
  assert.equal(String(await peer.read(4)), 'kept');
});

test('bytes written just before close() all arrive', async (t) => {
  const [port, peer] = [open(t), openPeer(t, UART_PEER)];
  const bytes = randomBytes(4000);
  assert.equal(port.write(bytes), bytes.length);
  port.close();
  assert.deepEqual(await peer.read(bytes.length), bytes);
});

test('a port can be opened again at once after a write and close()', async (t) => {
  const peer = openPeer(t, UART_PEER);
  const chunks = Array.from({ length: 5 }, () => randomBytes(2000));
  for (const chunk of chunks) {
    const port = open(t);
    const rest = ByteBuffer.wrap(chunk);
    await until(() => (port.write(rest), !rest.hasRemaining()));
    port.close();
  }
  assert.deepEqual(await peer.read(10_000), Buffer.concat(chunks));
});

// The kernel would hold it for 30 s.
const NOT_HELD = 15_000;

test('after XOFF, close() does not block the thread', async (t) => {
  const [port, peer] = [open(t, { flowControl: 'xonxoff' }), openPeer(t, UART_PEER)];
  await sayXoff(peer, () => read(port, 1));
  port.write(Buffer.from('held'));
  assert.equal(port.unsentBytes(), 4);
  const before = performance.now();
  port.close();
  const next = open(t);
  assert.ok(performance.now() - before < NOT_HELD);
  next.write(Buffer.from('again'));
  assert.match(String(await peer.read(5)), /^(held)?a/);
});
