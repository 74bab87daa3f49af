// Which core each kind of process runs on.
import { spawnSync } from 'node:child_process';

/** @returns {number[]} The cores that this process may use, or none without taskset. */
function allowedCores() {
  const { status, stdout } = spawnSync('taskset', ['-cp', `${process.pid}`], { encoding: 'utf8' });
  if (status !== 0) return [];
  return [...stdout.slice(stdout.lastIndexOf(':')).matchAll(/(\d+)(?:-(\d+))?/g)].flatMap(
    ([, first, last = first]) =>
      Array.from({ length: Number(last) - Number(first) + 1 }, (_, index) => Number(first) + index),
  );
}

const allowed = allowedCores();

export const canPin = allowed.length > 0;

/**
 * The last and the first, which are the least likely to be two hardware threads of one core.
 * @type {{ server?: number, generator?: number }}
 */
export const cores = allowed.length < 2 ? {} : { server: allowed.at(-1), generator: allowed[0] };
