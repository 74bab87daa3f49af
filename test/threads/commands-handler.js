// A handler module that answers each line with its thread's id, and obeys some commands.
import { appendFileSync, existsSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { threadId } from 'node:worker_threads';
import { lines, pipeline } from 'nio-selector';

export default async ({ gate, poison, log } = {}) => {
  if (poison && existsSync(poison)) throw new Error('poisoned');
  return pipeline()
    .add(lines())
    .handle({
      data(connection, line) {
        if (line === 'exit') process.exit(3);
        if (line === 'throw') setImmediate(() => JSON.parse('{'));
        if (line === 'block') {
          Atomics.store(gate, 0, 1);
          Atomics.wait(gate, 0, 1);
          if (gate[0] === 2) process.exit(3);
        }
        connection.write(`${threadId} ${line}`);
      },
      close: async () => log && appendFileSync(log, await sleep(50, 'closed')),
      idle: (connection) => connection.write('idle'),
      shutdown: (connection) => connection.write('bye'),
    });
};
