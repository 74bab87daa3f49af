// What a pty can't show of `nio-selector terminal`. test/cli has the rest.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { test } from 'node:test';
import { connect, Pty } from 'nio-selector';
import { start } from './programs.js';
import { until } from './waiting.js';
import {
  ADAPTER,
  LINE_CONTROL,
  MODEM_CONTROL,
  openPeer,
  plugAdapter,
  sayXoff,
  sttyOf,
  UART,
  UART_PEER,
  uartDivisor,
  uartRegister,
} from './wiring.js';

const COMMAND = ['dist/cli.js', 'terminal'];

async function sitAt(t, ...args) {
  const pty = Pty.open();
  const child = pty.spawn(process.execPath, [...COMMAND, ...args]);
  const exited = once(child, 'exit').then(([code]) => code);
  t.after(() => (child.kill('SIGKILL'), exited));
  let screen = '';
  const user = await connect(
    { channel: pty.master() },
    { data: (_, chunk) => void (screen += chunk) },
  );
  const sees = (text) =>
    until(
      () => screen.includes(text),
      () => screen,
    );
  await sees('lists the keys');
  return { type: (keys) => user.write(keys), sees, exited };
}

test('its flags and keys reach the chip', async (t) => {
  const user = await sitAt(t, UART, '--baud', '19200', '--format', '7O2', '--flow', 'rtscts');
  await user.sees(`${UART} at 19200 7O2 rtscts`);
  assert.deepEqual([uartDivisor(), uartRegister(LINE_CONTROL)], [6, 0x0e]);
  assert.ok(sttyOf(UART).includes('crtscts'));
  user.type('\x01t');
  await user.sees('DTR off, RTS on');
  assert.equal(uartRegister(MODEM_CONTROL) & 3, 2);
  user.type('\x01g');
  await user.sees('DTR off, RTS off');
  assert.equal(uartRegister(MODEM_CONTROL) & 3, 0);
  // A busy host can make us miss a break, so they come until one is seen.
  await until(() => (user.type('\x01b'), uartRegister(LINE_CONTROL) === 0x4e));
  await until(() => uartRegister(LINE_CONTROL) === 0x0e);
  user.type('\x01b\x01x');
  assert.deepEqual([await user.exited, uartRegister(LINE_CONTROL) & 0x40], [0, 0]);
});

test('a rate that the chip lacks is a one-line error', async (t) => {
  const { code, stderr } = await start(t, 'node', ...COMMAND, UART, '--baud', '250000').exited;
  assert.equal(code, 1);
  assert.match(stderr, /^nio-selector: .*ttyS1.*250000.*\n$/);
});

test('an adapter that is pulled out ends it', async (t) => {
  const unplug = await plugAdapter(t);
  const user = await sitAt(t, ADAPTER);
  await unplug();
  await user.sees(`${ADAPTER} has gone`);
  assert.equal(await user.exited, 1);
});

test('the user can leave a device that has said XOFF', async (t) => {
  const peer = openPeer(t, UART_PEER);
  const user = await sitAt(t, UART, '--baud', '115200', '--flow', 'xonxoff');
  await sayXoff(peer, () => user.sees('\n.'));
  const before = performance.now();
  user.type('held\x01x');
  assert.equal(await user.exited, 0);
  assert.ok(performance.now() - before < 15_000); // The kernel would hold it for 30 s.
});
