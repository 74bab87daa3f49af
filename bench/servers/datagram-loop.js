// A UDP echo server that is a loop on a DatagramChannel, as in Java.
import { ByteBuffer, DatagramChannel, OP_READ, Reactor } from 'nio-selector';
import { announce } from './announce.js';

/** As many as libuv reads for node:dgram before it lets the loop go on. */
const TURN = 32;

const channel = DatagramChannel.open('ipv4').bind({ host: '127.0.0.1', port: 0 });
const buffer = ByteBuffer.allocate(65536);

Reactor.current().register(channel, OP_READ, () => {
  for (let count = 0; count < TURN; count++) {
    const datagram = channel.receive(buffer.clear());
    if (!datagram?.address) return;
    channel.send(buffer.flip(), datagram.address);
  }
});
announce(channel.getLocalAddress());
