// Loaded into a server with --expose-gc --import. It answers SIGUSR2 with the memory in use.
import { setTimeout } from 'node:timers/promises';

process.on('SIGUSR2', async () => {
  // Finalizers run, and freed pages go back to the system, a little after a collection.
  for (let pass = 0; pass < 3; pass++) {
    globalThis.gc?.();
    await setTimeout(50);
  }
  const { heapUsed, rss } = process.memoryUsage();
  console.log(JSON.stringify({ heap: heapUsed, resident: rss }));
});
