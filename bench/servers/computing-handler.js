import { compute } from './computation.js';

/**
 * Computes, and then echoes. The load keeps one small message in flight, so a chunk is a message.
 * @param {number} steps
 * @returns {import('nio-selector').ConnectionHandler<Buffer, Buffer, number | undefined>}
 */
export default function computingHandler(steps) {
  return {
    data(connection, chunk) {
      connection.context = compute(steps, connection.context ?? 1);
      connection.write(chunk);
    },
  };
}
