// Checks GitHub workflows with actionlint's WebAssembly build: the files given, or else all of ours.
import { readdirSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { installOnDemand } from './on-demand.js';
import { fail, root } from './project.js';

/** @typedef {{ file: string, line: number, column: number, message: string }} Finding */

// GitHub added these runners after this build of actionlint was made.
const NEWER_RUNNERS = ['ubuntu-24.04', 'ubuntu-24.04-arm', 'macos-15', 'macos-15-intel'];

/** @type {(finding: Finding) => boolean} */
const isAboutNewerRunner = ({ message }) =>
  NEWER_RUNNERS.some((label) => message.startsWith(`label "${label}" is unknown`));

/** @type {{ createLinter(): Promise<(source: string, path: string) => Finding[]> }} */
const actionlint = createRequire(import.meta.url)(installOnDemand('actionlint', '2.0.6'));

const folder = join(root, '.github/workflows');
const given = process.argv.slice(2);
const paths = given.length > 0 ? given : readdirSync(folder).map((name) => join(folder, name));

/** @type {Finding[]} */
const findings = [];
for (const path of paths) {
  const lint = await actionlint.createLinter();
  findings.push(...lint(readFileSync(path, 'utf8'), path));
}
const report = findings
  .filter((finding) => !isAboutNewerRunner(finding))
  .map(({ file, line, column, message }) => `${file}:${line}:${column}: ${message}`);
if (report.length > 0) fail(report.join('\n'));
console.log(`actionlint found nothing in ${paths.length} workflows`);
