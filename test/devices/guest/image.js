// The guest's only file system, which is an archive that the kernel unpacks into memory.
import { execFileSync, spawnSync } from 'node:child_process';
import { cpSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { root, run } from '../../../scripts/project.js';

const ADDON = 'build/Release/nio_selector.node';
const PROJECT = [
  'package.json',
  'dist',
  ADDON,
  'node_modules/node-gyp-build',
  'examples',
  'test/devices',
];

/** @type {(program: string) => string} */
const pathOf = (program) =>
  execFileSync('/bin/sh', ['-c', 'command -v "$0"', program], { encoding: 'utf8' }).trim();

/** @type {(file: string) => string[]} */
const librariesOf = (file) =>
  spawnSync('ldd', [file], { encoding: 'utf8' }).stdout.match(/\/\S+(?= \(0x)/g) ?? [];

/**
 * @param {string} folder An empty one.
 * @param {{ programs: string[], modules: string[], tests: string[] }} contents
 * @returns {string} The archive.
 */
export function buildImage(folder, { programs, modules, tests }) {
  const tree = join(folder, 'tree');
  /** @type {(from: string, to: string) => void} */
  const add = (from, to) => cpSync(from, join(tree, to), { recursive: true, dereference: true });

  const binaries = programs.map(pathOf);
  const busybox = pathOf('busybox');
  add(busybox, 'bin/busybox');
  add(process.execPath, 'usr/bin/node');
  for (const path of binaries) add(path, join('usr/bin', basename(path)));
  const linked = [busybox, process.execPath, join(root, ADDON), ...binaries];
  for (const path of new Set(linked.flatMap(librariesOf))) add(path, path);

  modules.forEach((path, index) => add(path, `modules/${100 + index}-${basename(path)}`));
  for (const path of PROJECT) add(join(root, path), join('project', path));
  add(join(import.meta.dirname, 'init.sh'), 'init');
  writeFileSync(join(tree, 'tests'), `${tests.join('\n')}\n`);
  for (const name of ['dev', 'proc', 'sys', 'tmp']) mkdirSync(join(tree, name));

  run('/bin/sh', ['-c', 'find . | busybox cpio -o -H newc -R 0:0 >../image'], { cwd: tree });
  rmSync(tree, { recursive: true });
  return join(folder, 'image');
}
