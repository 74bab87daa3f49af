import { cores } from '../cores.js';
import { findNodePty, findSerialport, HOW_TO_INSTALL } from '../peers.js';
import { afresh, probe } from '../probing.js';

/** @import { Contender, Scenario } from '../model.js' */

const PEERS = { 'node-pty': findNodePty(), serialport: findSerialport() };

/**
 * @param {keyof typeof PEERS} peer
 * @param {string} file
 * @param {string[]} args
 * @returns {Contender[]} Ours and the peer. The program at the far end gets the generator's core.
 */
function beside(peer, file, ...args) {
  /** @type {(name: string, folder: string) => Contender} */
  const contender = (name, folder) =>
    afresh(name, (seconds) => probe(file, seconds, cores.generator ?? '', folder, ...args));
  const folder = PEERS[peer];
  return [
    contender('connect', ''),
    { ...contender(peer, folder ?? peer), missing: folder ? undefined : HOW_TO_INSTALL },
  ];
}

/** @type {(direction: string, title: string) => Scenario} */
const throughPty = (direction, title) => ({
  name: `pty-${direction}`,
  title,
  baseline: 'node-pty',
  contenders: [
    afresh('a blocking loop', (seconds) =>
      probe('pty-blocking.js', seconds, cores.generator ?? '', direction),
    ),
    ...beside('node-pty', 'pty.js', direction),
  ],
  targets: [['connect', 'bytes', '>=', 1.5, 'node-pty']],
});

export const ptyOut = throughPty('out', 'Bytes that a program prints on a pty');
export const ptyIn = throughPty('in', 'Bytes to a program on a pty, in 16 KiB writes');

/** @type {Scenario} */
export const ptyWait = {
  name: 'pty-wait',
  title: 'A write to a program on a pty that does not read',
  contenders: beside('node-pty', 'pty.js', 'wait'),
  targets: [['connect', 'busy', '<=', 0.01, 'node-pty']],
};

/** @type {Scenario} */
export const serial = {
  name: 'serial',
  title: "Lines of 67 bytes from a pty's other end",
  baseline: 'serialport',
  contenders: beside('serialport', 'serial.js'),
  targets: [['connect', 'rate', '>=', 1.5, 'serialport']],
};
