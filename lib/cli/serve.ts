import type { CloseOptions, Server } from '../index.js';

/** Says where a server listens, and closes it gracefully on a signal. A second signal kills. */
export function serveUntilInterrupted(
  server: Server,
  owner: { close(options: CloseOptions): Promise<void> } = server,
): Promise<void> {
  return new Promise((resolve) => {
    const stop = (): void => {
      process.off('SIGINT', stop).off('SIGTERM', stop);
      resolve(owner.close({ grace: 1000 }));
    };
    process.on('SIGINT', stop).on('SIGTERM', stop);

    const { host = '', port = 0 } = server.address();
    console.log(`listening on ${host.includes(':') ? `[${host}]` : host}:${port}`);
  });
}
