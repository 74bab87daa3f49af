/** @import { Metric, Row, Sample } from './model.js' */

/**
 * @param {number[]} values
 * @returns {{ median: number, least: number, most: number }}
 */
function summarize(values) {
  const sorted = values.toSorted((a, b) => a - b);
  /** @param {number} index */
  const at = (index) => sorted.at(index) ?? NaN;
  const middle = (sorted.length - 1) / 2;
  return {
    median: (at(Math.floor(middle)) + at(Math.ceil(middle))) / 2,
    least: at(0),
    most: at(-1),
  };
}

/**
 * @param {Sample[]} samples
 * @param {Metric} metric
 * @returns {number}
 */
export function median(samples, metric) {
  return summarize(samples.map((sample) => sample[metric] ?? NaN)).median;
}

/**
 * Divides round by round, so that a machine whose speed drifts moves both sides alike.
 * @param {Row} of
 * @param {Row} to
 * @param {Metric} metric
 * @returns {ReturnType<typeof summarize>}
 */
export function ratio(of, to, metric) {
  return summarize(
    of.samples.map(
      (sample, round) => (sample[metric] ?? NaN) / (to.samples[round]?.[metric] ?? NaN),
    ),
  );
}
