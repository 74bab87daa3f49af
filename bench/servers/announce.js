/**
 * Prints the line that the harness waits for.
 * @param {string | { port?: number, path?: string } | null} address
 */
export function announce(address) {
  if (typeof address !== 'object' || !address?.port) throw new Error('The server has no port.');
  console.log(`listening on 127.0.0.1:${address.port}`);
}
