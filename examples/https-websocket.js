// Node's own HTTPS server, and a WebSocket echo from `ws`, behind onReactor(). It answers every
// request with one file. TLS runs at Node's own speed: the gain is for a server that leaves TLS to
// a balancer, and uses node:http here.
//
//   openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost -keyout key.pem -out cert.pem
//   node examples/https-websocket.js key.pem cert.pem [file] [port]
import { createReadStream, readFileSync } from 'node:fs';
import https from 'node:https';
import { pipeline } from 'node:stream';
import { onReactor } from 'nio-selector';
import { WebSocketServer } from 'ws';

const [key, cert, file = import.meta.filename, port = '8443'] = process.argv.slice(2);
if (!key || !cert) {
  console.error('Give a key and a certificate. The top of this file says how to make them.');
  process.exit(2);
}

const web = https.createServer(
  { key: readFileSync(key), cert: readFileSync(cert) },
  (_, response) => {
    pipeline(createReadStream(file), response, (error) => error && console.error(error.message));
  },
);

new WebSocketServer({ server: web }).on('connection', (socket) => {
  socket.on('message', (message, binary) => socket.send(message, { binary }));
  socket.on('error', (error) => console.error(error.message));
});

onReactor(web).listen(Number(port), '127.0.0.1', () => {
  const address = /** @type {import('node:net').AddressInfo} */ (web.address());
  console.log(`listening on https://localhost:${address.port}`);
});
