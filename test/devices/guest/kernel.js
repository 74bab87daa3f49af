// Debian's kernel for the guest. It is unpacked into .cache/, so the host's own boot is left alone.
import { execFileSync, spawnSync } from 'node:child_process';
import {
  copyFileSync,
  existsSync,
  mkdirSync,
  readdirSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { cache, fail, isStale, run } from '../../../scripts/project.js';

const home = join(cache, 'guest-kernel');

/** @type {(command: string, ...args: string[]) => string} */
const outputOf = (command, ...args) => execFileSync(command, args, { encoding: 'utf8' });

/**
 * @param {string} name A package.
 * @returns {string[]} The kernel packages that it needs, at any depth.
 */
function kernelPackagesUnder(name) {
  const { stdout } = spawnSync('apt-cache', ['depends', name], { encoding: 'utf8' });
  const needed = stdout.match(/(?<=Depends: )linux-(image|headers|kbuild)-\S+/g) ?? [];
  return needed.flatMap((each) => [each, ...kernelPackagesUnder(each)]);
}

function download() {
  const packages = ['linux-image-amd64', 'linux-headers-amd64'].flatMap(kernelPackagesUnder);
  if (packages.length === 0) {
    fail('apt knows no linux-image-amd64. The guest needs Debian on x64, after "apt-get update".');
  }
  console.log(`Downloading ${packages.join(', ')}`);
  // Only a finished download gets the name, so that an interrupted one is done again.
  const partial = `${home}.partial`;
  rmSync(partial, { recursive: true, force: true });
  mkdirSync(partial, { recursive: true });
  run('apt-get', ['download', '-qq', ...new Set(packages)], { cwd: partial });
  for (const archive of readdirSync(partial)) {
    run('dpkg-deb', ['--extract', archive, '.'], { cwd: partial });
    rmSync(join(partial, archive));
  }
  run('depmod', ['--basedir', modulesRoot(partial), versionIn(partial)]);
  renameSync(partial, home);
}

/** @type {(folder: string) => string} */
const modulesRoot = (folder) => join(folder, existsSync(join(folder, 'lib')) ? '' : 'usr');

/** @type {(folder: string) => string} */
const versionIn = (folder) =>
  /vmlinuz-(\S+)/.exec(readdirSync(join(folder, 'boot')).join(' '))?.[1] ?? '';

/**
 * Debian builds neither gpio-sim nor gpio-mockup, so the guest gets a chip of ours.
 * @param {string} version
 * @returns {string} The module.
 */
function buildGpioChip(version) {
  const source = join(import.meta.dirname, 'gpio_switches.c');
  const folder = join(home, 'gpio');
  const module = join(folder, 'gpio_switches.ko');
  if (!isStale(module, [source])) return module;

  const headers = join(home, 'usr/src', `linux-headers-${version}`);
  // Debian's own Makefile names the place where the package would have been installed.
  writeFileSync(
    join(headers, 'Makefile'),
    `include ${headers.replace(/amd64$/, 'common')}/Makefile`,
  );
  mkdirSync(folder, { recursive: true });
  copyFileSync(source, join(folder, 'gpio_switches.c'));
  writeFileSync(join(folder, 'Kbuild'), 'obj-m := gpio_switches.o\n');
  run('make', ['-s', '-C', headers, `M=${folder}`, 'CONFIG_DEBUG_INFO_BTF_MODULES=', 'modules']);
  return module;
}

/**
 * @param {string[]} drivers
 * @returns {{ version: string, image: string, modules: string[] }} The modules are in loading order.
 */
export function prepareKernel(drivers) {
  if (!existsSync(home)) download();
  const version = versionIn(home);
  const where = ['--dirname', modulesRoot(home), '--set-version', version, '--config', '/dev/null'];
  const steps = outputOf('modprobe', ...where, '--show-depends', '--all', ...drivers);
  return {
    version,
    image: join(home, 'boot', `vmlinuz-${version}`),
    modules: [...new Set(steps.match(/(?<=^insmod )\S+/gm)), buildGpioChip(version)],
  };
}
