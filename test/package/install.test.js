import fs from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { installOnDemand } from '../../scripts/on-demand.js';
import { root } from '../../scripts/project.js';
import { copyCheckout, emptyProject, pack, SLOW } from './sandbox.js';

const HOST = `prebuilds/${process.platform}-${process.arch}/`;
const FOREIGN = 'prebuilds/freebsd-x64/nio-selector.node';

let checkout, tarball, files;
beforeAll(async () => {
  checkout = await copyCheckout();
  checkout.write('build/Release/leftover.o', '');
  checkout.write(FOREIGN, 'of unknown origin');
  ({ tarball, files } = await pack(checkout));
}, SLOW);

/** Runs the demo, loads the package both ways, and returns the path of the addon that it loaded. */
async function exercise(project) {
  const demo = await project.run('npx', ['nio-selector', 'demo']);
  expect(demo).toContain('Every reply was correct.');
  project.write(
    'import.mjs',
    `import { Selector } from 'nio-selector';
     console.log(Selector.open().selectNow());`,
  );
  expect(await project.run('node', ['import.mjs'])).toBe('0\n');
  project.write(
    'require.cjs',
    `require('nio-selector').Selector.open().close();
     console.log(Object.keys(require.cache).filter((path) => path.endsWith('.node')).join());`,
  );
  return project.run('node', ['require.cjs']);
}

describe(
  'an empty project runs the demo, and loads by import and require',
  { timeout: SLOW },
  () => {
    test('from the tarball, with no install scripts and no compiler', async () => {
      const project = emptyProject();
      await project.limitPath(['node', 'npm', 'npx', 'sh']);
      await project.run('npm', ['install', '--ignore-scripts', tarball]);
      expect(await exercise(project)).toContain(`node_modules/nio-selector/${HOST}`);
      const installed = fs.readdirSync(project.file('node_modules'));
      expect(installed.filter((name) => !name.startsWith('.'))).toEqual([
        'nio-selector',
        'node-addon-api',
        'node-gyp-build',
      ]);
    });

    test('from the tarball, with install scripts and no compiler', async () => {
      const project = emptyProject();
      await project.limitPath(['node', 'npm', 'npx', 'sh']);
      await project.run('npm', ['install', tarball]);
      expect(await exercise(project)).toContain(`node_modules/nio-selector/${HOST}`);
    });

    test('from the tarball, forced to build from source', async () => {
      const project = emptyProject();
      await project.run('npm', ['install', tarball], {
        npm_config_build_from_source: 'true',
        JOBS: 'max',
      });
      expect(await exercise(project)).toContain('node_modules/nio-selector/build/Release/');
    });

    test('from a git URL', async () => {
      const project = emptyProject();
      await project.run('npm', ['install', `git+file://${checkout.path}`], { JOBS: 'max' });
      expect(await exercise(project)).toContain('node_modules/nio-selector/');
    });
  },
);

describe('the tarball', { timeout: SLOW }, () => {
  test('holds no tests and no leftovers from a build', () => {
    const expected = [
      /^(package\.json|binding\.gyp|README\.md|CHANGELOG\.md|LICENSE)$/,
      /^dist\/[\w-]+\.js$/,
      /^dist\/types\/.+\.d\.ts$/,
      /^docs\/.+\.(md|svg)$/,
      /^native\/\w+\.(cc|h)$/,
      /^prebuilds\/(README\.md|[\w-]+\/[\w.-]+\.node)$/,
    ];
    expect(files.filter((path) => !expected.some((pattern) => pattern.test(path)))).toEqual([]);
  });

  test("holds the host's prebuild, and none of unknown origin", () => {
    expect(files.filter((path) => path.endsWith('.node'))).toEqual([expect.stringContaining(HOST)]);
  });

  test('gives publint nothing to say', async () => {
    const publint = join(installOnDemand('publint', '0.3.25'), 'src/cli.js');
    expect(await checkout.run('node', [publint, 'run', tarball, '--strict'])).toContain('All good');
  });

  test('passes Are The Types Wrong as an ES module', async () => {
    const attw = join(installOnDemand('@arethetypeswrong/cli', '0.18.5'), 'dist/index.js');
    const args = [attw, tarball, '--profile', 'esm-only', '--no-definitely-typed'];
    expect(await checkout.run('node', args)).toContain('node16 (from ESM)');
  });

  test('has declarations that a strict project compiles, with skipLibCheck off', async () => {
    const project = emptyProject();
    await project.run('npm', ['install', '--ignore-scripts', tarball]);
    const compilerOptions = {
      target: 'es2022',
      module: 'nodenext',
      strict: true,
      exactOptionalPropertyTypes: true,
      noUncheckedIndexedAccess: true,
      skipLibCheck: false,
      noEmit: true,
      types: ['node'],
      typeRoots: [join(root, 'node_modules/@types')],
    };
    project.write('tsconfig.json', JSON.stringify({ compilerOptions }));
    project.write(
      'server.ts',
      `import { lines, listen, OP_READ, pipeline, Selector } from 'nio-selector';

       using selector = Selector.open<string>();
       export const name: string | undefined = selector.register(0, OP_READ, 'input').attachment();
       // @ts-expect-error The attachment has to be a string.
       selector.register(0, OP_READ, 7);

       await listen({ port: 0 }, pipeline().add(lines()).handle({
         data(connection, line) {
           connection.write(line.toUpperCase());
           // @ts-expect-error A line is a string, and not a Buffer.
           line.readInt8();
         },
       }));`,
    );
    project.write(
      'legacy.cts',
      `import nio = require('nio-selector'); nio.Selector.open().close();`,
    );
    expect(await project.run('node', [join(root, 'node_modules/typescript/bin/tsc')])).toBe('');
  });

  test('gets a new prebuild when the sources have changed, and only then', async () => {
    const binary = checkout.file(files.find((path) => path.endsWith('.node')));
    const builtAt = fs.statSync(binary).mtimeMs;
    await checkout.run('npm', ['pack', '--dry-run']);
    expect(fs.statSync(binary).mtimeMs).toBe(builtAt);

    checkout.write('native/addon.cc', '#error The sources have changed.\n');
    await expect(checkout.run('npm', ['pack', '--dry-run'])).rejects.toThrow('have changed');
    expect(fs.existsSync(binary)).toBe(false);
  });
});
