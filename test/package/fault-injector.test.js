// The suite's fault tests have to reach the addon under each of its names, and nothing else.
import fs from 'node:fs';
import { constants } from 'node:os';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { root } from '../../scripts/project.js';
import { compiled } from '../support/tools.js';
import { Sandbox } from './sandbox.js';

const PROGRAM = `
  import { openSync } from 'node:fs';
  import { FdChannel } from './dist/index.js';
  const outcomes = [openSync, FdChannel.open].map((open) => {
    try {
      return open('/dev/null', 'r') && 'opened';
    } catch (error) {
      return error.code;
    }
  });
  console.log(outcomes.join());`;

test.runIf(process.platform === 'linux').each([
  ['nio_selector', 'build/Release/nio_selector.node'],
  ['nio-selector', `prebuilds/linux-${process.arch}/nio-selector.node`],
  ['nio-selector.git', `prebuilds/linux-${process.arch}/nio-selector.glibc.node`],
])("in a folder named %s, %s gets the fault and Node doesn't", async (folder, addon) => {
  const sandbox = new Sandbox();
  const copy = (from, to) => fs.cpSync(from, sandbox.file(folder, to), { recursive: true });
  for (const name of ['package.json', 'dist', 'node_modules/node-gyp-build']) {
    copy(join(root, name), name);
  }
  copy(join(root, 'build/Release/nio_selector.node'), addon);
  copy(process.execPath, 'node');
  sandbox.write(`${folder}/program.js`, PROGRAM);
  const printed = await sandbox.run(sandbox.file(folder, 'node'), [`${folder}/program.js`], {
    LD_PRELOAD: compiled('faults', '-shared', '-fPIC', '-ldl'),
    FAULTS: `,open=${constants.errno.EMFILE}`,
    LIBC: 'glibc',
  });
  expect(printed).toBe('opened,EMFILE\ninjected open\n');
});
