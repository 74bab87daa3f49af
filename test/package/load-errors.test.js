import fs from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { installOnDemand } from '../../scripts/on-demand.js';
import { root } from '../../scripts/project.js';
import { emptyProject } from './sandbox.js';

const { build } = createRequire(import.meta.url)(installOnDemand('esbuild', '0.28.2'));

const PACKAGE = 'node_modules/nio-selector';

/** A project that has the package, with no addon unless `extras` names it. */
function install(...extras) {
  const project = emptyProject();
  for (const name of ['package.json', 'dist', 'node_modules/node-gyp-build', ...extras]) {
    fs.cpSync(join(root, name), project.file(PACKAGE, name), { recursive: true });
  }
  return project;
}

const installWithAddon = () => install('build/Release/nio_selector.node');

/** Imports a module after running `setup`, and returns the error, or null if there was none. */
async function loadError(project, specifier, setup = '') {
  project.write(
    'load.js',
    `${setup}
     const error = await import('${specifier}').then(() => null, (error) => error);
     console.log(JSON.stringify(error && { code: error.code, message: error.message }));`,
  );
  return JSON.parse(await project.run('node', ['load.js']));
}

async function bundle(project, options) {
  project.write('app.js', `import { Selector } from 'nio-selector'; Selector.open().close();`);
  await build({
    absWorkingDir: project.path,
    entryPoints: ['app.js'],
    bundle: true,
    platform: 'node',
    logLevel: 'error',
    ...options,
  });
}

test('on Windows the error names the system and the ways out', async () => {
  const setup = `Object.defineProperty(process, 'platform', { value: 'win32' });`;
  expect(await loadError(install(), 'nio-selector', setup)).toEqual({
    code: 'ERR_UNSUPPORTED_PLATFORM',
    message: expect.stringMatching(/win32 has neither.*WSL 2.*node:net/),
  });
});

test('with no binary the error says how to build one', async () => {
  expect(await loadError(install(), 'nio-selector')).toEqual({
    code: 'ERR_ADDON_NOT_LOADED',
    message: expect.stringMatching(/compiler.*npm rebuild nio-selector.*No native build was found/),
  });
});

test('with a binary that does not load the error also names the file', async () => {
  const project = install();
  project.write(`${PACKAGE}/prebuilds/${process.platform}-${process.arch}/broken.node`, 'text');
  expect(await loadError(project, 'nio-selector')).toEqual({
    code: 'ERR_ADDON_NOT_LOADED',
    message: expect.stringMatching(/npm rebuild nio-selector.*broken\.node/),
  });
});

test('a build from source is preferred to a prebuild', async () => {
  const project = installWithAddon();
  project.write(`${PACKAGE}/prebuilds/${process.platform}-${process.arch}/broken.node`, 'text');
  expect(await loadError(project, 'nio-selector')).toBeNull();
});

test.each([
  ['esm', 'dist/app.mjs'],
  ['cjs', 'dist/app.cjs'],
])('a copy bundled as %s says to mark the package as external', async (format, outfile) => {
  const project = installWithAddon();
  await bundle(project, { format, outfile });
  expect(await loadError(project, `./${outfile}`)).toEqual({
    code: 'ERR_ADDON_NOT_LOADED',
    message: expect.stringMatching(/bundler.*Mark the package as external/),
  });
});

test('a bundle works once the package is external', async () => {
  const project = installWithAddon();
  await bundle(project, { format: 'esm', outfile: 'dist/app.mjs', external: ['nio-selector'] });
  expect(await loadError(project, './dist/app.mjs')).toBeNull();
});
