import { once } from 'node:events';
import { onReactor } from 'nio-selector';
import { onTestFinished } from 'vitest';

/** Puts one of Node's servers on a reactor and on loopback, until the test is over. */
export async function serveNode(server, options) {
  await once(onReactor(server, options).listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.closeAllConnections?.();
    server.close();
  });
  return server;
}

export const connectionsOf = (server) =>
  new Promise((resolve) => server.getConnections((_, count) => resolve(count)));
