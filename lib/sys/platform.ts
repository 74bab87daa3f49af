// Where the systems differ, for the code that must know. docs/platforms.md has the whole list.
import { native } from './addon.js';

/** The addon says which kernel's calls it makes, and nothing else in lib/ asks. */
const isLinux = native.backend === 'epoll';

export const platform = {
  /** Whether a Unix socket's name may start with a zero byte, and then have no file. */
  hasAbstractNames: isLinux,
  hasIoUring: isLinux,
  socketPathSize: isLinux ? 108 : 104,
  /** ENONET and EHOSTDOWN, which Node has no names for, and which Linux's accept can give. */
  extraAcceptErrors: isLinux ? [64, 112] : [],
  /** ESOCKTNOSUPPORT, which Node has no constant for. */
  socketTypeError: isLinux ? 94 : 44,
  /** What Linux's drivers give, and Node has no names for. */
  extraErrors: (isLinux
    ? {
        70: ['ECOMM', 'communication error on send'],
        77: ['EBADFD', 'the device is not set up, or has been removed'],
        123: ['ENOMEDIUM', 'no medium found'],
        126: ['ENOKEY', 'required key not available'],
        132: ['ERFKILL', 'the radio is switched off'],
      }
    : {}) as Partial<Record<number, [code: string, text: string]>>,
  /** Whether privileges come as capabilities, and protocols as modules. */
  hasCapabilities: isLinux,
  /** Whether a Unix server whose backlog is full refuses, as one that is dead does. */
  refusesWhenBusy: !isLinux,
  /** Whether a UDP socket that leaves its peer also forgets its own address. */
  disconnectWidens: !isLinux,
  /** Whether an IPv6 socket's multicast options hold for the IPv4 that it carries. */
  hasDualStackOptions: isLinux,
  /** Whether the kernel asserts that a socket carries IPv6 as it picks an IPv6 group's interface. */
  assertsGroupFamily: !isLinux,
  /** In seconds. macOS counts in hundredths of one, in 16 bits. */
  maxLinger: isLinux ? 65535 : 327,
  /** In bytes. Linux has a floor of its own. */
  minSocketBuffer: isLinux ? 0 : 2048,
  /** Whether a new UDP socket's send buffer is too small for the largest datagram. */
  limitsDatagrams: !isLinux,
  /** Whether a serial port's parity bit can be held at 1 or 0. */
  hasStickParity: isLinux,
  /** Whether a wait on a named FIFO ends when its other side has left. */
  reportsFifoHangUp: isLinux,
  /** Whether the last close of a pty's slave throws away what the master has not read. */
  slaveCloseDiscards: !isLinux,
} as const;
