/**
 * @returns {() => { seconds: number, cpuSeconds: number }} The time since this call, and the CPU
 *   that all of this process's threads have used in it.
 */
export function startStopwatch() {
  const [start, usage] = [performance.now(), process.cpuUsage()];
  return () => {
    const { user, system } = process.cpuUsage(usage);
    return { seconds: (performance.now() - start) / 1000, cpuSeconds: (user + system) / 1e6 };
  };
}
