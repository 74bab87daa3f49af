// Nothing but GitHub runs a workflow, so a workflow may only name commands that .ci/run runs too.
import fs from 'node:fs';
import { createRequire } from 'node:module';
import { delimiter, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { installOnDemand } from '../../scripts/on-demand.js';
import { root } from '../../scripts/project.js';
import { Sandbox } from './sandbox.js';

const { parse } = createRequire(import.meta.url)(installOnDemand('yaml', '2.9.1'));

const read = (...names) => fs.readFileSync(join(root, ...names), 'utf8');

// Any other key, such as if, env, shell or continue-on-error, changes what a command does.
const KEYS = {
  workflow: ['name', 'on', 'permissions', 'jobs'],
  job: ['name', 'needs', 'runs-on', 'container', 'timeout-minutes', 'strategy', 'steps'],
  step: ['name', 'run', 'uses', 'with'],
};
const ACTION = /^actions\/(checkout|setup-node|upload-artifact|download-artifact)@/;
const SCRIPT = /^(npm test|npm run [\w:-]+|sh \.ci\/[\w-]+\.sh)$/;
// This one needs Docker. What it runs in the container is checked below.
const IN_CONTAINER = 'sh .ci/test-prebuild-in.sh ${{ matrix.image }}';

/** The commands of .ci/run, and those that it hands to another with " -- ". */
const commandsOf = (ci) =>
  [...ci.matchAll(/^step (.+)/gm)].flatMap(([, line]) => line.split(' -- '));

const strayKeys = (kind, object) =>
  Object.keys(object)
    .filter((key) => !KEYS[kind].includes(key))
    .map((key) => `a ${kind} has "${key}"`);

function stepProblems({ uses, run }, ci) {
  if (uses !== undefined) return ACTION.test(uses) ? [] : [`${uses} is an unknown action`];
  if (run === IN_CONTAINER) return [];
  if (!SCRIPT.test(run)) return [`"${run}" is not one script`];
  return commandsOf(ci).includes(run) ? [] : [`.ci/run does not run "${run}"`];
}

function problemsOf(text, ci = read('.ci/run')) {
  const workflow = parse(text);
  const jobs = Object.values(workflow.jobs);
  const steps = jobs.flatMap((job) => job.steps ?? []);
  return [
    ...strayKeys('workflow', workflow),
    ...jobs.flatMap((job) => strayKeys('job', job)),
    ...steps.flatMap((step) => [...strayKeys('step', step), ...stepProblems(step, ci)]),
  ];
}

test.each(fs.readdirSync(join(root, '.github/workflows')))(
  '%s has no logic of its own, and .ci/run runs its scripts',
  (name) => expect(problemsOf(read('.github/workflows', name))).toEqual([]),
);

describe('that check notices', () => {
  const workflow = read('.github/workflows/test.yml');

  test.each([
    ['run: npm test || true', '"npm test || true" is not one script'],
    ['run: |\n          cd test\n          npm test', '"cd test\nnpm test\n" is not one script'],
    ['run: npm run soak', '.ci/run does not run "npm run soak"'],
    ['{ run: npm test, if: false }', 'a step has "if"'],
    ['run: npm test\n    env: { CC: clang }', 'a job has "env"'],
    ['uses: actions/github-script@v7', 'actions/github-script@v7 is an unknown action'],
  ])('%j', (step, problem) => {
    expect(problemsOf(workflow.replace('run: npm test', step))).toEqual([problem]);
  });

  test('a step that .ci/run has dropped', () => {
    const ci = read('.ci/run').replace('step npm test', '# step npm test');
    expect(problemsOf(workflow, ci)).toContain('.ci/run does not run "npm test"');
  });
});

describe('the job in a container', () => {
  /** Runs it with mocks of docker, apk and npm, and returns the calls of the last two. */
  async function runJob(failing = '') {
    const mocks = new Sandbox();
    const note = `call="\${0##*/} $*"; echo "$call"; [ "$call" != "${failing}" ]`;
    const programs = {
      apk: note,
      npm: note,
      docker: 'while [ "$1" != some-image ]; do shift; done; shift; exec "$@"',
    };
    for (const [name, body] of Object.entries(programs)) {
      fs.writeFileSync(mocks.file(name), `#!/bin/sh -e\n${body}\n`, { mode: 0o755 });
    }
    const args = [join(root, '.ci/test-prebuild-in.sh'), 'some-image'];
    const calls = await mocks.run('sh', args, { PATH: mocks.path + delimiter + mocks.env.PATH });
    return calls.trim().split('\n');
  }

  test('installs, and then runs a script that .ci/run runs too', async () => {
    const calls = await runJob();
    expect(calls).toEqual([
      expect.stringMatching(/^apk add .*g\+\+.* python3/),
      expect.stringMatching(/^npm ci /),
      'npm run test:prebuild',
    ]);
    expect(commandsOf(read('.ci/run'))).toContain(calls.at(-1));
  });

  test('fails when any of those does', async () => {
    for (const call of await runJob()) await expect(runJob(call)).rejects.toThrow(call);
  });
});
