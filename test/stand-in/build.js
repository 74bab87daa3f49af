// How the stand-in for macOS is built. docs/platforms.md says what it is.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { compile } from '../../scripts/compile.js';
import { cache } from '../../scripts/project.js';

const RULES = [
  'closing',
  'connections',
  'datagrams',
  'groups',
  'in_flight',
  'inspect',
  'kevent',
  'options',
  'receiving',
  'sending',
  'terminals',
];

const list = readFileSync(join(import.meta.dirname, 'calls.h'), 'utf8');

/** The calls that have rules. */
export const modelled = list.match(/(?<=^MODELLED\(\w+, )\w+/gm) ?? [];

/** The calls that macOS answers as Linux does, for all that the addon asks of them. */
export const alike = [
  'dup2',
  'fcntl',
  'flock',
  'fstat',
  'grantpt',
  'if_indextoname',
  'if_nametoindex',
  'lseek',
  'mmap',
  'mprotect',
  'munmap',
  'open',
  'pipe',
  'poll',
  'preadv',
  'ptsname_r',
  'pwritev',
  'unlockpt',
];

/** What a program that is built on the stand-in needs. */
export const standIn = {
  sources: RULES.map((name) => `test/stand-in/${name}.cc`),
  compileFlags: [
    ...['-Itest/stand-in', '-include', 'test/stand-in/darwin.h'],
    '-U_FORTIFY_SOURCE', // It would give some calls other names.
    '-D_GLIBCXX_ASSERTIONS',
  ],
  linkFlags: modelled.map((name) => `-Wl,--wrap=${name}`),
};

/** @returns {Promise<string>} The library that makes Node's spawn that of macOS. */
export async function spawnLibrary() {
  const output = join(cache, 'stand-in/spawn/spawn.so');
  await compile({
    output,
    sources: ['test/stand-in/spawn.c'],
    compileFlags: ['-x', 'c', '-fPIC'],
    linkFlags: ['-shared', '-Wl,--as-needed', '-ldl'],
  });
  return output;
}
