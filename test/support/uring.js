import { spawnSync } from 'node:child_process';
import { isLinux } from './platform.js';
import { compiled } from './tools.js';

/** Whether this machine offers io_uring, found out without the package. */
export const hasUring = isLinux && spawnSync(compiled('sandbox'), ['probe']).status === 0;

export const withUring = (setting) => ({ NIO_SELECTOR_IO_URING: setting });

/** Each form of the batch that can run here, with the environment that gives every batch to it. */
export const BATCH_FORMS = [
  ['plain', withUring('0')],
  ...(hasUring ? [['io_uring', withUring('always')]] : []),
];
