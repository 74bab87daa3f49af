// A UDP echo server on node:dgram. Its lookup spares each send a tick in dns.lookup.
import { createSocket } from 'node:dgram';
import { announce } from './announce.js';

const socket = createSocket({
  type: 'udp4',
  lookup: process.argv[2] === 'default' ? undefined : (host, _, done) => done(null, host, 4),
});
socket.on('message', (message, from) => socket.send(message, from.port, from.address));
socket.on('listening', () => announce(socket.address()));
socket.bind(0, '127.0.0.1');
