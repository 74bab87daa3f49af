// Receives syslog messages over a Unix datagram socket, which Node itself can't open, and over UDP.
//
//   node examples/syslog-receiver.js [port]
import { mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { DatagramChannel, OP_READ, Reactor } from 'nio-selector';

const SEVERITIES = ['emerg', 'alert', 'crit', 'err', 'warning', 'notice', 'info', 'debug'];

const folder = mkdtempSync('/tmp/syslog-');
const path = join(folder, 'socket');
const unix = DatagramChannel.open('unix').bind({ path });
const udp = DatagramChannel.open().bind({
  host: '127.0.0.1',
  port: Number(process.argv[2] ?? 5514),
});
const buffer = Buffer.alloc(8192);

for (const channel of [unix, udp]) {
  Reactor.current().register(channel, OP_READ, () => {
    const datagram = channel.receive(buffer);
    if (!datagram) return;
    const text = buffer.toString('utf8', 0, datagram.length);
    const [tag = '', priority = '13'] = /^<(\d{1,3})>/.exec(text) ?? [];
    const message = JSON.stringify(text.slice(tag.length).trimEnd()); // With no control characters.
    const sender = datagram.address?.host ?? 'local';
    console.log(
      sender,
      SEVERITIES[Number(priority) % 8],
      message,
      datagram.truncated ? '(cut off)' : '',
    );
  });
}

process.once('SIGINT', () => {
  unix.close();
  udp.close();
  rmSync(folder, { recursive: true });
});

console.log(`Try: logger --socket ${path} hello`);
console.log(` or: logger --udp --server 127.0.0.1 hello --port ${udp.getLocalAddress()?.port}`);
