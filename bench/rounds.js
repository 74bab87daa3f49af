import { showProgress } from './progress.js';

/** @import { Result, Row, Scenario, Trial } from './model.js' */

/**
 * Measures each contender once in each round. Each round starts further down the list, so that no
 * contender is always first or last.
 * @param {Scenario} scenario
 * @param {{ rounds: number, seconds: number }} options
 * @returns {Promise<Result>}
 */
export async function runRounds(scenario, { rounds, seconds }) {
  /** @type {{ trial: Trial, row: Row }[]} */
  const entries = [];
  for (const contender of scenario.contenders) contender.missing ??= contender.findMissing?.();
  try {
    for (const contender of scenario.contenders.filter(({ missing }) => !missing)) {
      const { name, isOurs } = contender;
      showProgress(`${scenario.name}: warming up ${name}`);
      const trial = await contender.start(seconds);
      entries.push({ trial, row: { name, isOurs, note: trial.note, samples: [] } });
    }
    const stride = Math.max(1, Math.floor(entries.length / rounds));
    for (let round = 0; round < rounds; round++) {
      const first = (round * stride) % entries.length;
      for (const { trial, row } of [...entries.slice(first), ...entries.slice(0, first)]) {
        showProgress(`${scenario.name}: round ${round + 1} of ${rounds}, ${row.name}`);
        row.samples.push(await trial.measure(seconds));
      }
    }
  } finally {
    showProgress('');
    for (const { trial } of entries) await trial.stop?.();
  }
  return { scenario, rows: entries.map(({ row }) => row) };
}
