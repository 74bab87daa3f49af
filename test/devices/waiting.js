import { setTimeout } from 'node:timers/promises';

/** Looks until a condition holds. The time limit only guards against a hang. */
export async function until(condition, explain = () => `${condition} never held`) {
  const deadline = performance.now() + 60_000;
  while (!condition()) {
    if (performance.now() > deadline) throw new Error(explain());
    await setTimeout(10);
  }
}

/**
 * Whether the event loop goes through the next two seconds without waiting. A slow guest is busy
 * for much of any second, but libuv counts no idle time at all while a descriptor stays ready.
 */
export async function isSpinning() {
  const before = performance.eventLoopUtilization();
  await setTimeout(2000);
  return performance.eventLoopUtilization(before).utilization > 0.95;
}
