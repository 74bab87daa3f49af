import { expect, onTestFinished, vi } from 'vitest';

export const withCode = (code, fields = {}) => expect.objectContaining({ code, ...fields });

/** Waits for a condition that no event announces. The limit only guards against a hang. */
export const until = (condition) =>
  vi.waitUntil(condition, { timeout: 40_000, interval: 2 }).then(() => undefined);

/** Lets the loop go round, so that whatever was going to happen has had its chance. */
export async function turns(count = 20) {
  for (let turn = 0; turn < count; turn++) await new Promise(setImmediate);
}

export function deferred() {
  const parts = {};
  parts.promise = new Promise((resolve, reject) => Object.assign(parts, { resolve, reject }));
  return parts;
}

/** Collects this test's process warnings, and keeps them off the terminal. */
export function captureWarnings() {
  const warnings = [];
  const spy = vi.spyOn(process, 'emitWarning').mockImplementation((it) => warnings.push(it));
  onTestFinished(() => spy.mockRestore());
  return warnings;
}

export function useFakeTimers() {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] });
  onTestFinished(() => vi.useRealTimers());
}

/** Fails fast and briefly, where toEqual would print megabytes. */
export function expectSameBytes(actual, expected) {
  expect(actual.length).toBe(expected.length);
  expect(Buffer.compare(actual, expected)).toBe(0);
}
