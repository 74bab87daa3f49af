// Node's own servers, each with onReactor and without.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { isInstalled } from '../../scripts/project.js';
import { Child } from '../child.js';
import { cores } from '../cores.js';
import { startServer } from '../serving.js';

/** @import { Contender, Scenario, Target } from '../model.js' */
/** @typedef {(port: number, seconds: number) => Promise<number>} Load It gives how many were answered. */

const CONNECTIONS = 128;
const MEGABYTES = 100;
const WARMUP = 3;
/** Each round connects anew, and the handshakes would fill much of a short one. */
const TLS_STRETCH = 4;

/** @type {(...parts: string[]) => string[]} */
const node = (file = '', ...args) => [
  process.execPath,
  join(import.meta.dirname, '..', file),
  ...args,
];

/** @type {(pid?: number) => number} Microseconds, in all its threads. */
const cpuOf = (pid) =>
  readdirSync(`/proc/${pid}/task`)
    .map((task) => parseFloat(readFileSync(`/proc/${pid}/task/${task}/schedstat`, 'utf8')) / 1000)
    .reduce((sum, each) => sum + each);

/** @type {(pid?: number) => number} */
const peakMemoryOf = (pid) =>
  1024 * Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1]);

/** @type {(command: string[]) => Promise<number>} */
const countOf = async (command) => Number(await new Child(command, cores.generator).sample());

/** @type {(scheme: string) => Load} */
const wrk = (scheme) => async (port, seconds) => {
  const length = Math.ceil(scheme === 'https' ? seconds * TLS_STRETCH : seconds);
  const options = ['-t1', `-c${CONNECTIONS}`, `-d${length}s`, '--timeout', '30s'];
  const child = new Child(['wrk', ...options, `${scheme}://127.0.0.1:${port}/`], cores.generator);
  let count = NaN;
  for (let line = ''; !line.startsWith('Transfer/sec'); line = await child.nextLine()) {
    if (/Socket errors|Non-2xx/.test(line)) throw new Error(`wrk reported: ${line.trim()}`);
    count = Number(/(\d+) requests in/.exec(line)?.[1] ?? count);
  }
  return count;
};

/** @type {Load} */
const messages = (port, seconds) =>
  countOf(node('probes/ws-load.js', `${port}`, `${CONNECTIONS}`, `${seconds}`));

/** @type {(up: number, down: number) => Load} */
const transfers = (up, down) => async (port, seconds) => {
  const until = performance.now() + seconds * 1000;
  let count = 0;
  do count += await countOf(node('probes/transfer.js', `${port}`, `${up * 1e6}`, `${down * 1e6}`));
  while (performance.now() < until);
  return count;
};

/** @type {(kind: string, load: Load, isOurs: boolean) => Contender} */
const contender = (kind, load, isOurs) => ({
  name: isOurs ? 'onReactor' : "Node's sockets",
  isOurs,
  missing: ['ws', 'transfer'].includes(kind) || isInstalled('wrk') ? undefined : 'install wrk',
  async start(roundSeconds) {
    const command = node('servers/web.js', kind, isOurs ? 'reactor' : 'plain');
    const { child, port, pid } = await startServer(command, cores.server);
    await load(port, Math.min(WARMUP, roundSeconds * WARMUP));
    return {
      async measure(seconds) {
        const before = cpuOf(pid);
        const count = await load(port, seconds);
        const cpu = (cpuOf(pid) - before) / count;
        return { cpu, perCpu: 1e6 / cpu, resident: peakMemoryOf(pid) };
      },
      stop: () => child.stop(),
    };
  },
});

/** @type {(name: string, title: string, kind: string, load: Load, bound: number) => Scenario} */
function scenario(name, title, kind, load, bound) {
  /** @type {Target[]} */
  const targets = [['onReactor', 'perCpu', '>=', bound, "Node's sockets"]];
  const contenders = [true, false].map((isOurs) => contender(kind, load, isOurs));
  return { name, title, baseline: "Node's sockets", contenders, targets, oneCoreTargets: targets };
}

const keptAlive = `${CONNECTIONS} keep-alive connections`;

export const web = [
  scenario('http', `node:http, ${keptAlive}`, 'http', wrk('http'), 1.6),
  scenario('https', `node:https, ${keptAlive}`, 'https', wrk('https'), 1),
  scenario('fastify', `Fastify, ${keptAlive}`, 'fastify', wrk('http'), 1),
  scenario('ws', `64-byte echo on ws, ${CONNECTIONS} connections`, 'ws', messages, 1),
  scenario('upload', `node:http, ${MEGABYTES} MB in`, 'transfer', transfers(MEGABYTES, 0), 0.9),
  scenario('download', `node:http, ${MEGABYTES} MB out`, 'transfer', transfers(0, MEGABYTES), 0.9),
];
