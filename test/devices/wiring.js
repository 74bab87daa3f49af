// What is plugged into the guest, and ways to look at it that don't go through this package.
import { once } from 'node:events';
import {
  closeSync,
  constants,
  existsSync,
  openSync,
  readSync,
  writeFileSync,
  writeSync,
} from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { ReadStream } from 'node:tty';
import { tool } from './programs.js';
import { until } from './waiting.js';

/** A 16550, and the one at the other end of its cable. The cable carries only data. */
export const UART = '/dev/ttyS1';
export const UART_PEER = '/dev/ttyS2';
/** An FTDI adapter on USB, once it is plugged in, and the 16550 at the other end of its cable. */
export const ADAPTER = '/dev/ttyUSB0';
export const ADAPTER_PEER = '/dev/ttyS3';
export const GPIO_CHIP = '/dev/gpiochip0';

/** The words of `stty -a`, such as "-echo" and "cs8". */
export const sttyOf = (path) => tool('stty', '-F', path, '-a').split(/[\s;]+/);

/** The far end of a cable, on Node's own tty and fs modules. */
export function openPeer(t, path) {
  const fd = openSync(path, constants.O_RDONLY | constants.O_NOCTTY | constants.O_NONBLOCK);
  tool('stty', '-F', path, '115200', 'raw', '-echo', 'clocal');
  const stream = new ReadStream(fd);
  const closed = once(stream, 'close');
  t.after(() => (stream.destroy(), closed));
  let received = Buffer.alloc(0);
  stream.on('data', (chunk) => (received = Buffer.concat([received, chunk])));
  return {
    write: (bytes) => writeFile(path, bytes, { flag: constants.O_WRONLY | constants.O_NOCTTY }),
    /** All that has come since the last call, once that is at least `length` bytes. */
    async read(length) {
      await until(
        () => received.length >= length,
        () => `${received.length} of ${length} bytes came`,
      );
      const all = received;
      received = Buffer.alloc(0);
      return all;
    },
  };
}

const UART_BASE = 0x2f8;
export const LINE_CONTROL = 3;
export const MODEM_CONTROL = 4;

/** Reads one of the UART's own registers, after writing it if there is a value. */
export function uartRegister(offset, value) {
  const fd = openSync('/dev/port', 'r+');
  const byte = Buffer.of(value);
  if (value !== undefined) writeSync(fd, byte, 0, 1, UART_BASE + offset);
  readSync(fd, byte, 0, 1, UART_BASE + offset);
  closeSync(fd);
  return byte[0];
}

/** What the UART divides 115,200 by. */
export function uartDivisor() {
  const control = uartRegister(LINE_CONTROL);
  uartRegister(LINE_CONTROL, control | 0x80);
  const divisor = uartRegister(0) | (uartRegister(1) << 8);
  uartRegister(LINE_CONTROL, control);
  return divisor;
}

const tellQemu = (command) => writeFileSync('/dev/console', `@qemu ${command}\n`);

/**
 * Plugs the adapter in, and returns the function that pulls it out. Write no more than a few
 * kilobytes to it, since QEMU stops altogether while its cable is full.
 */
export async function plugAdapter(t) {
  tellQemu('device_add usb-serial,id=adapter,chardev=adapter');
  await until(
    () => existsSync(ADAPTER),
    () => tool('sh', '-c', 'dmesg | tail -n 20'),
  );
  async function unplug() {
    if (existsSync(ADAPTER)) tellQemu('device_del adapter');
    await until(() => !existsSync(ADAPTER));
  }
  t.after(unplug);
  return unplug;
}

/** Sets the inputs of the GPIO chip, of which line n is bit n. */
export const setGpioLevels = (bits) =>
  writeFileSync('/sys/module/gpio_switches/parameters/levels', String(bits));

/** A CAN bus in the kernel. Returns its interface's index. */
export function addCanBus(t, name) {
  tool('ip', 'link', 'add', name, 'up', 'type', 'vcan');
  t.after(() => existsSync(`/sys/class/net/${name}`) && tool('ip', 'link', 'delete', name));
  return JSON.parse(tool('ip', '-json', 'link', 'show', name))[0].ifindex;
}

export const EVERY_BYTE = Buffer.from(Array.from({ length: 256 }, (_, value) => value));
export const XON = Buffer.of(0x11);

/** Sends XOFF and then a dot, whose arrival shows that the driver has seen the XOFF. */
export async function sayXoff(peer, readDot) {
  await peer.write('\x13.');
  await readDot();
}
