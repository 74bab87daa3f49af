import type { ConnectionHandler } from '../index.js';

// This is all it takes: a peer that does not read is paused, and a half-close is answered in full.
const echoHandler: ConnectionHandler = {
  borrow: true,
  data(connection, chunk) {
    connection.write(chunk);
  },
};

export default echoHandler;
