import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { root } from '../../scripts/project.js';
import { Sandbox } from './sandbox.js';

test.each([
  ['matrix.node }}', 'matrix.nodes }}', 'property "nodes" is not defined'],
  ['timeout-minutes', 'timeout', 'unexpected key "timeout"'],
  ['runs-on: ubuntu-24.04', 'runs-on: ubunto-24.04', 'label "ubunto-24.04" is unknown'],
])('the workflow linter fails when "%s" becomes "%s"', async (right, wrong, finding) => {
  const sandbox = new Sandbox();
  const workflow = readFileSync(join(root, '.github/workflows/test.yml'), 'utf8');
  sandbox.write('broken.yml', workflow.replace(right, wrong));
  const linting = sandbox.run('node', [join(root, 'scripts/lint-workflows.js'), 'broken.yml']);
  await expect(linting).rejects.toThrow(finding);
});
