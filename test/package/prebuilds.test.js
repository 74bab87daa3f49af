// Needs Linux on x64, with Debian's binutils, musl, qemu-user, libc6-arm64-cross and
// libstdc++6-arm64-cross.
import fs from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { installOnDemand } from '../../scripts/on-demand.js';
import { root } from '../../scripts/project.js';
import { copyCheckout, emptyProject, pack, SLOW } from './sandbox.js';

const PACKAGE = 'node_modules/nio-selector';
const DEMO = [`${PACKAGE}/dist/cli.js`, 'demo'];
const MACHINES = { x64: 'X86-64', arm64: 'AArch64' };

const prebuild = (arch, libc) => `prebuilds/linux-${arch}/nio-selector.${libc}.node`;
const node = (arch, version) => join(installOnDemand(`node-linux-${arch}`, version), 'bin/node');

let project, files;
beforeAll(async () => {
  const checkout = await copyCheckout();
  // These take minutes to compile. The build keeps only those that it would make the same again.
  for (const folder of Object.keys(MACHINES).map((arch) => `prebuilds/linux-${arch}`)) {
    if (!fs.existsSync(join(root, folder))) continue;
    fs.cpSync(join(root, folder), checkout.file(folder), { recursive: true });
  }
  await checkout.run('npm', ['run', 'prebuilds:linux']);
  const packed = await pack(checkout);
  files = packed.files;
  project = emptyProject();
  await project.run('npm', ['install', '--ignore-scripts', packed.tarball]);
}, SLOW);

const readElf = (option, arch, libc) =>
  project.run('readelf', [option, '--wide', join(PACKAGE, prebuild(arch, libc))], { LC_ALL: 'C' });

async function neededLibraries(arch, libc) {
  const entries = (await readElf('--dynamic', arch, libc)).matchAll(/\(NEEDED\).*\[(.+)\]/g);
  return [...entries].map(([, name]) => name);
}

test('the tarball holds the four Linux prebuilds, and no other', () => {
  expect(files.filter((path) => path.endsWith('.node')).sort()).toEqual([
    prebuild('arm64', 'glibc'),
    prebuild('arm64', 'musl'),
    prebuild('x64', 'glibc'),
    prebuild('x64', 'musl'),
  ]);
});

describe('the demo runs', { timeout: SLOW }, () => {
  test.each(['20.19.0', '22.12.0', '24.23.0'])(
    'on the x64 prebuild and Node %s',
    async (version) => {
      expect(await project.run(node('x64', version), DEMO)).toContain('Every reply was correct.');
    },
  );

  test('on the arm64 prebuild, under qemu-user', async () => {
    const args = ['-L', '/usr/aarch64-linux-gnu', node('arm64', '20.20.2'), ...DEMO];
    expect(await project.run('qemu-aarch64', args)).toContain('Every reply was correct.');
  });
});

describe.each(['x64', 'arm64'])('on %s', (arch) => {
  test('the glibc prebuild needs only glibc, and nothing newer than 2.28', async () => {
    const versions = await readElf('--version-info', arch, 'glibc');
    const minors = [...versions.matchAll(/GLIBC_2\.(\d+)/g)].map(([, minor]) => Number(minor));
    expect(minors).not.toEqual([]);
    expect(Math.max(...minors)).toBeLessThanOrEqual(28);
    for (const library of await neededLibraries(arch, 'glibc')) {
      expect(library).toMatch(/^(lib(c|m|dl|pthread)\.so|ld-linux)/);
    }
  });

  test.each(['glibc', 'musl'])(
    'the %s prebuild leaves only Node-API and libuv to Node',
    async (libc) => {
      expect(await readElf('--file-header', arch, libc)).toContain(MACHINES[arch]);
      const symbols = await readElf('--dyn-syms', arch, libc);
      expect(symbols).toMatch(/\d+ napi_register_module_v1/);
      expect(symbols).not.toMatch(/UND _Z/);
      // A symbol that glibc 2.28 lacks would link all the same, but with no version.
      if (libc === 'glibc') expect(symbols).not.toMatch(/GLOBAL.* UND (?!napi_|uv_)\w+$/m);
    },
  );

  test('the musl prebuild needs only musl', async () => {
    expect(await neededLibraries(arch, 'musl')).toEqual(['libc.so']);
  });
});

test("musl's loader finds every symbol of the x64 prebuild that is not Node's", async () => {
  const args = ['--list', project.file(PACKAGE, prebuild('x64', 'musl'))];
  const { message } = await project.run('/lib/ld-musl-x86_64.so.1', args).catch((error) => error);
  const problems = message.split('\n').filter((line) => line.startsWith('Error'));
  expect(problems).not.toEqual([]);
  expect(problems.filter((line) => !/: (napi|uv)_\w+: symbol not found$/.test(line))).toEqual([]);
});
