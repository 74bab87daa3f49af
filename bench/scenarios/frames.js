import { afresh, probe } from '../probing.js';

const CODECS = ['lines', 'delimited', 'lengthPrefixed'];

/** @type {import('../model.js').Scenario} */
export const frames = {
  name: 'frames',
  title: 'One large frame in 1 KiB pieces',
  contenders: CODECS.flatMap((codec) =>
    [1, 10].map((size) =>
      afresh(`${codec}, ${size} MiB`, (seconds) => probe('frames.js', seconds / 4, codec, size)),
    ),
  ),
  // Linear work gives about 10, and quadratic work about 100.
  targets: CODECS.map((codec) => [`${codec}, 10 MiB`, 'time', '<=', 20, `${codec}, 1 MiB`]),
};
