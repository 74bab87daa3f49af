import { setTimeout } from 'node:timers/promises';

/** Looks until a condition holds. The time limit only guards against a hang. */
export async function until(condition, explain = () => `${condition} never held`) {
  const deadline = performance.now() + 60_000;
  while (!condition()) {
    if (performance.now() > deadline) throw new Error(explain());
    await setTimeout(10);
  }
}

/** How much of the next second the event loop spends out of its wait: near 1 if something spins. */
export async function busyShare() {
  const before = performance.eventLoopUtilization();
  await setTimeout(1000);
  return performance.eventLoopUtilization(before).utilization;
}
