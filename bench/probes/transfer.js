// node transfer.js <port> <bytes up> <bytes down>. It makes one HTTP request, as cheaply as it can.
import { connect } from 'nio-selector';

const [port = 0, up = 0, down = 0] = process.argv.slice(2).map(Number);
const block = Buffer.alloc(1024 * 1024, 'x');
let unsent = up;
let body = NaN;

/** @param {import('nio-selector').Connection} connection */
function send(connection) {
  for (let hasRoom = true; hasRoom && unsent > 0; unsent -= block.length) {
    hasRoom = connection.write(block.subarray(0, unsent));
  }
}

await connect(
  { host: '127.0.0.1', port },
  {
    borrow: true,
    open(connection) {
      const headers = `Host: a\r\nConnection: close\r\nContent-Length: ${up}`;
      connection.write(`POST /${down} HTTP/1.1\r\n${headers}\r\n\r\n`);
      send(connection);
    },
    drain: send,
    data(_, chunk) {
      if (Number.isNaN(body)) body = chunk.length - chunk.indexOf('\r\n\r\n') - 4;
      else body += chunk.length;
    },
    close() {
      if (body !== down) throw new Error(`The response had ${body} bytes, and not ${down}.`);
      console.log(1);
    },
  },
);
