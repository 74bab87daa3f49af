// An echo server on listen, with its defaults, or with the argument "borrow" or "spin".
import { listen, Reactor } from 'nio-selector';
import { announce } from './announce.js';

const server = await listen(
  { port: 0, ...(process.argv[2] === 'spin' && { reactor: Reactor.open({ spin: 0.05 }) }) },
  {
    borrow: process.argv[2] === 'borrow',
    data(connection, chunk) {
      connection.write(chunk);
    },
  },
);
announce(server.address());
