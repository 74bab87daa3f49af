// On ptys. test/devices has rates, modem lines, break and unplugging.
import { randomBytes } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { constants } from 'node:os';
import { join } from 'node:path';
import { connect, Pty, TerminalChannel } from 'nio-selector';
import { describe, expect, test } from 'vitest';
import { expectSameBytes, until } from '../support/assertions.js';
import { owned, tempDir } from '../support/descriptors.js';
import { CLI, outputOf, start, startNode } from '../support/processes.js';
import { sitAt, standInDevice } from '../support/terminal-user.js';

const EVERY_BYTE = String.fromCharCode(...Array(256).keys());

async function session(flags = [], nodeFlags = []) {
  const device = await standInDevice();
  const user = await sitAt([...nodeFlags, CLI, 'terminal', device.path, ...flags]);
  const banner = await user.readThrough('lists the keys.\r\n');
  return { device, user, banner };
}

const cli = (...args) => startNode([CLI, 'terminal', ...args]);

describe('at a keyboard', () => {
  test('every byte passes both ways untouched, and the escape key twice sends it', async () => {
    const { device, user } = await session();
    user.write(EVERY_BYTE.replace('\x01', '\x01\x01'));
    expect(await device.readThrough('\xff')).toBe(EVERY_BYTE);
    device.write(EVERY_BYTE);
    expect(await user.readThrough('\xff')).toBe(EVERY_BYTE);
  });

  test.each(['x', 'X', '\x18', 'q'])(
    'Ctrl-A %j leaves, and puts the terminal back',
    async (key) => {
      const { device, user } = await session();
      user.write('a\x01');
      await device.readThrough('a');
      user.write(key);
      expect(await user.status()).toBe(0);
    },
  );

  test('what is typed along with the keys that leave is still sent', async () => {
    const { device, user } = await session();
    user.write('reboot\r\x01x');
    expect(await device.readThrough('\r')).toBe('reboot\r');
  });

  test.each(['SIGTERM', 'SIGHUP', 'SIGINT', 'SIGQUIT'])(
    '%s ends it, and puts the terminal back',
    async (signal) => {
      const { user } = await session();
      process.kill(user.pid, signal);
      expect(await user.status()).toBe(128 + constants.signals[signal]);
    },
  );

  test('a device that goes away ends it, and puts the terminal back', async () => {
    const { device, user } = await session();
    device.connection.destroy();
    await user.readThrough(`nio-selector: ${device.path} has gone`);
    expect(await user.status()).toBe(1);
  });

  test('a throw puts the terminal back', async () => {
    const fault = 'data:text/javascript,process.on("SIGUSR2", () => { throw new Error("Oops"); })';
    const { user } = await session([], ['--import', fault]);
    process.kill(user.pid, 'SIGUSR2');
    expect(await user.status()).toBe(1);
  });

  test('a terminal that goes away ends it, and frees the port', async () => {
    const { device, user } = await session();
    user.connection.destroy();
    await until(() => {
      try {
        return owned(TerminalChannel.open(device.path));
      } catch (error) {
        expect(error.code).toBe('EBUSY');
      }
    });
  });

  test('the user can leave a device that takes nothing', async () => {
    const { device, user } = await session();
    device.connection.pause();
    user.write(`${'x'.repeat(500_000)}\x01x`);
    expect(await user.status()).toBe(0);
  });

  test('a command that the port lacks, or a key that is none, is told and sends nothing', async () => {
    const { device, user } = await session(['-b', '9600']);
    user.write('\x01t\x01z\x01v.');
    await user.readThrough('modem lines, and not a pty');
    await user.readThrough('X leave');
    await user.readThrough(`[${device.path} at 9600 8N1]`);
    expect(await device.readThrough('.')).toBe('.');
  });

  test('--escape frees Ctrl-A', async () => {
    const { device, user, banner } = await session(['--escape', 'Ctrl-]']);
    expect(banner).toContain('Ctrl-] X leaves');
    user.write('\x01x\x1dx');
    expect([await device.readThrough('x'), await user.status()]).toEqual(['\x01x', 0]);
  });

  test('--newline translates both ways, even a CRLF in two pieces, and --echo shows the keys', async () => {
    const { device, user } = await session(['--newline', 'LF', '--echo']);
    user.write('hi\r');
    expect([await device.readThrough('\n'), await user.readThrough('\n')]).toEqual([
      'hi\n',
      'hi\r\n',
    ]);
    device.write('a\nb\r');
    expect(await user.readThrough('b\r\n')).toBe('a\r\nb\r\n');
    device.write('\nc');
    expect(await user.readThrough('c')).toBe('c');
  });

  test.each([
    [['--baud', '115,200'], '115200 8N1.'],
    [['--baud', ' 57\u202f600 '], '57600 8N1.'],
    [['--baud=９６００', '--format', '8-n-2'], '9600 8N2.'],
    [['-b9.600', '--flow', 'XON/XOFF'], '9600 8N1 xonxoff.'],
  ])('%j means %s', async (flags, settings) => {
    expect((await session(flags)).banner).toContain(` at ${settings}`);
  });

  test("the user's own terminal is refused as the port", async () => {
    const user = await sitAt([CLI, 'terminal', '/dev/tty']);
    await user.readThrough('/dev/tty is this terminal');
    expect(await user.status()).toBe(1);
  });
});

describe('with no keyboard', () => {
  test('a file goes through a device that echoes, and comes back whole', async () => {
    const pty = owned(Pty.open());
    await connect(
      { channel: pty.master() },
      { data: (device, chunk) => device.write(chunk), error() {} },
    );
    const [input, output] = ['in', 'out'].map((name) => join(tempDir(), name));
    writeFileSync(input, randomBytes(2 << 20));
    const command = [process.execPath, CLI, 'terminal', pty.path, '--wait', '3000'];
    await outputOf(
      start('sh', ['-c', '"$@" <"$IN" >"$OUT"', 'sh', ...command], {
        env: { IN: input, OUT: output },
      }),
    );
    expectSameBytes(readFileSync(output), readFileSync(input));
  });

  test('the reply that comes after the end of input is printed, and nothing else', async () => {
    const device = await standInDevice();
    const command = cli(device.path, '--newline', 'cr', '--wait', 'forever');
    command.child.stdin.end('AT\r\n');
    expect(await device.readThrough('\r')).toBe('AT\r');
    device.write('OK\r');
    expect(await command.nextLine()).toBe('OK');
    device.connection.destroy();
    expect(await command.exited).toMatchObject({
      code: 1,
      stdout: 'OK\n',
      stderr: expect.stringMatching(/^nio-selector: .* has gone.*\n$/),
    });
  });

  test('it waits for quiet before it leaves', async () => {
    const device = await standInDevice();
    const command = cli(device.path, '--wait', '300');
    command.child.stdin.write('?');
    await device.readThrough('?');
    const before = performance.now();
    command.child.stdin.end();
    expect(await outputOf(command)).toBe('');
    expect(performance.now() - before).toBeGreaterThanOrEqual(300);
  });

  test('a reader that leaves ends it quietly', async () => {
    const device = await standInDevice();
    const command = cli(device.path);
    command.child.stdin.write('?');
    await device.readThrough('?');
    command.child.stdout.destroy();
    device.write('x'.repeat(100_000));
    expect(await outputOf(command)).toBe('');
  });
});

test('a port that is locked is an error, unless --no-lock', async () => {
  const device = await standInDevice();
  owned(TerminalChannel.open(device.path));
  expect(await cli(device.path).exited).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/^nio-selector: .*locked.*--no-lock.*\n$/),
  });
  cli(device.path, '--no-lock').child.stdin.write('shared');
  await device.readThrough('shared');
});

test.each([
  [[], 2, /needs the path of a port/],
  [['port', '9600'], 2, /Unexpected argument "9600"/],
  [['port', '--baud', '115.2k'], 2, /--baud takes a whole number, such as 115200, not "115.2k"/],
  [['port', '--baud', '134.5'], 2, /--baud takes/],
  [['port', '--baud', '0'], 2, /--baud takes/],
  [['port', '--format', '9N1'], 2, /such as 8N1/],
  [['port', '--flow', 'constructor'], 2, /one of none, rtscts, xonxoff/],
  [['port', '--escape', 'm'], 2, /not Backspace, Tab or Enter/],
  [['port', '--wait', '1.000'], 2, /milliseconds or "forever"/],
  [['port', '--echo=false'], 2, /--echo takes no value/],
  [['port', '--port', '1'], 2, /terminal takes no --port/],
  [['/dev/ttyNone'], 1, /ttyNone.*plugged in/],
  [['package.json'], 1, /package.json.*not a terminal/],
])('%j is a one-line error', async (args, status, cause) => {
  const { code, stdout, stderr } = await cli(...args).exited;
  expect([code, stdout, stderr.split('\n').length]).toEqual([status, '', 2]);
  expect(stderr).toMatch(cause);
});
