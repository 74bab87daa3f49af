// An echo server on listen, with its defaults, or with the argument "borrow".
import { listen } from 'nio-selector';
import { announce } from './announce.js';

const server = await listen(
  { port: 0 },
  {
    borrow: process.argv[2] === 'borrow',
    data(connection, chunk) {
      connection.write(chunk);
    },
  },
);
announce(server.address());
