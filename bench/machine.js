// What the figures were measured on.
import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { availableParallelism, cpus, release, totalmem } from 'node:os';
import { join } from 'node:path';
import { compiler } from './compile.js';
import { cores } from './cores.js';
import { findBun, findEpoll } from './peers.js';

/** @type {(text?: string) => string | undefined} */
const versionIn = (text) => text?.match(/\d+(\.\d+)+/)?.[0];

/** @type {(program?: string) => string | undefined} */
const versionOf = (program) =>
  program && versionIn(spawnSync(program, ['--version'], { encoding: 'utf8' }).stdout);

/** @returns {{ hardware: string, software: string, pinning: string }} */
export function describeMachine() {
  const epoll = findEpoll();
  const versions = Object.entries({
    Node: process.versions.node,
    [compiler]: versionOf(compiler),
    Bun: versionOf(findBun()),
    Java: versionOf('java'),
    epoll: epoll && JSON.parse(readFileSync(join(epoll, 'package.json'), 'utf8')).version,
  });
  const memory = `${Math.round(totalmem() / 2 ** 30)} GiB`;
  return {
    hardware: `${cpus()[0]?.model.trim()}, ${availableParallelism()} cores, ${memory}, Linux ${release()}`,
    software: versions
      .flatMap(([name, version]) => (version ? `${name} ${version}` : []))
      .join(', '),
    pinning:
      cores.server === undefined
        ? 'Nothing is pinned, which needs taskset and two cores'
        : `Servers on core ${cores.server}, the generator on core ${cores.generator}`,
  };
}
