import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { until } from './waiting.js';

/** Runs a program to its end, and returns what it printed. */
export const tool = (command, ...args) =>
  execFileSync(command, args, { encoding: 'utf8', stdio: 'pipe' }).trim();

/** Starts a program that does not outlive the test. */
export function start(t, command, ...args) {
  const child = spawn(command, args);
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) child[name].on('data', (text) => (output[name] += text));
  const exited = once(child, 'close').then(([code]) => ({ code, ...output }));
  t.after(() => (child.kill('SIGKILL'), exited));
  const whole = () => output.stdout.split('\n').slice(0, -1);
  return {
    child,
    exited,
    output,
    /** Its lines, once there are at least `count`. */
    async lines(count) {
      await until(
        () => whole().length >= count,
        () => JSON.stringify(output),
      );
      return whole();
    },
  };
}
