// A UDP echo server on bind, with its defaults, or with the argument "borrow".
import { bind } from 'nio-selector';
import { announce } from './announce.js';

const server = await bind(
  { port: 0 },
  {
    borrow: process.argv[2] === 'borrow',
    data(endpoint, message, from) {
      endpoint.send(message, from);
    },
  },
);
announce(server.address());
