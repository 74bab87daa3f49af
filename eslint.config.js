import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import ts from 'typescript-eslint';

// A folder of lib/ imports only from rows above its own.
const LAYERS = [
  ['sys'],
  ['buffer'],
  ['selector'],
  ['channels', 'reactor'],
  ['batch'],
  ['connection'],
  ['server', 'client', 'datagram'],
  ['pipeline'],
  ['interop'],
  ['threads'],
];

/** @type {(files: string, regex: string, message: string) => import('eslint').Linter.Config} */
const forbidImports = (files, regex, message) => ({
  files: [files],
  rules: { 'no-restricted-imports': ['error', { patterns: [{ regex, message }] }] },
});

const layerRules = LAYERS.flatMap((row, index) =>
  row.map((folder) => {
    const allowed = LAYERS.slice(0, index).flat();
    return forbidImports(
      `lib/${folder}/**`,
      `^nio-selector|^(\\./)*\\.\\./(?!(${allowed.join('|')})/[^./])`,
      `lib/${folder} may import only from: ${allowed.join(', ') || 'itself'}.`,
    );
  }),
);

const REPLACEABLE = [
  'setTimeout',
  'clearTimeout',
  'setImmediate',
  'clearImmediate',
  'performance',
  'structuredClone',
];

export default defineConfig(
  { ignores: ['build', 'dist', '.cache', 'prebuilds'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['lib/**/*.ts'],
    extends: [ts.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
      // A getter and a setter that share a name, as in Java, each get their own doc comment.
      '@typescript-eslint/unified-signatures': 'off',
    },
  },
  {
    files: ['lib/**/*.ts'],
    ignores: ['lib/cli/**', 'lib/sys/scheduling.ts'],
    rules: {
      'no-restricted-globals': [
        'error',
        ...REPLACEABLE.map((name) => ({
          name,
          message: 'A test runner may fake or lack it. Use sys/scheduling.ts or sys/realm.ts.',
        })),
      ],
    },
  },
  { files: ['test/**/*.ts'], extends: [ts.configs.recommended] },
  ...layerRules,
  forbidImports(
    'lib/cli/**',
    `(^|/)(${LAYERS.flat().join('|')})/`,
    'The command is written on the public API alone. Import from index.js.',
  ),
);
