/**
 * A chain of steps that each need the last, so that no compiler can shorten it.
 * @param {number} steps
 * @param {number} seed
 * @returns {number}
 */
export function compute(steps, seed) {
  let state = seed | 0;
  for (let step = 0; step < steps; step++)
    state = Math.imul(state ^ (state >>> 15), 0x2c1b3c6d) ^ step;
  return state;
}

/**
 * How many steps take this long here. The best of many tries leaves out the JIT and interruptions.
 * @param {number} microseconds
 * @returns {number}
 */
export function stepsFor(microseconds) {
  const steps = 100_000;
  let best = Infinity;
  for (let tries = 0, state = 1; tries < 1000; tries++) {
    const start = performance.now();
    state = compute(steps, state);
    best = Math.min(best, performance.now() - start);
  }
  return Math.round((steps * microseconds) / (best * 1000));
}
