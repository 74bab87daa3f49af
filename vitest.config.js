import { defineConfig } from 'vitest/config';

const shared = {
  // Tests count descriptors and use signals, so each file gets a process.
  pool: 'forks',
  // Time limits only guard against hangs.
  testTimeout: 60_000,
  hookTimeout: 120_000,
  // The tests run dist/ as it ships, untransformed.
  server: { deps: { external: [/\/dist\//] } },
};

/** @type {(name: string, include: string, exclude?: string[]) => object} */
const project = (name, include, exclude = []) => ({
  test: { ...shared, name, include: [include], exclude },
});

export default defineConfig({
  test: {
    maxWorkers: 3,
    projects: [
      project('suite', 'test/**/*.test.js', ['test/{devices,package,peers}/**']),
      project('peers', 'test/peers/*.test.js'),
      project('package', 'test/package/*.test.js'),
    ],
  },
});
