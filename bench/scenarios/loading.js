import { afresh, probe } from '../probing.js';
import { median } from '../statistics.js';

/** @import { Contender, Sample, Scenario } from '../model.js' */

const STARTS_IN_A_ROUND = 5;

/** @type {(name: string, file: string) => Contender} */
const timed = (name, file) =>
  afresh(name, async () => {
    /** @type {Sample[]} */
    const samples = [];
    while (samples.length < STARTS_IN_A_ROUND) samples.push(await probe(file));
    return { time: median(samples, 'time') };
  });

/** @type {Scenario} */
export const loading = {
  name: 'loading',
  title: 'Loading the package in a new process',
  baseline: 'starting Node',
  contenders: [
    timed('import', 'import.js'),
    timed('require', 'require.cjs'),
    timed('starting Node', 'start.cjs'),
  ],
  targets: [
    ['import', 'time', '<', 0.5, 'starting Node'],
    ['require', 'time', '<', 0.5, 'starting Node'],
  ],
};
