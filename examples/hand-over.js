// One process greets a client, then hands the live connection to another process over a Unix
// socket. The two need not be related: the second knows only the socket's path.
//
//   node examples/hand-over.js
import { spawn } from 'node:child_process';
import { OP_READ, Reactor, SocketChannel, connect, listen } from 'nio-selector';

/** @param {string} path */
function takeOver(path) {
  const control = SocketChannel.open('unix');
  control.connect({ path });
  Reactor.current().register(control, OP_READ, async () => {
    const { length, fds } = control.receiveFds(Buffer.alloc(1));
    if (length < 0) control.close();
    for (const fd of fds) (await connect({ fd }, {})).end(`Goodbye from process ${process.pid}\n`);
  });
}

async function handOver() {
  const path = `/tmp/hand-over-${process.pid}.sock`;
  const control = await listen(
    { path },
    {
      async open(heir) {
        const server = await listen(
          { port: 0 },
          {
            open(client) {
              client.write(`Hello from process ${process.pid}\n`);
              const socket = client.channel();
              if (socket) heir.channel()?.sendFds(Buffer.of(0), [socket.fd()]);
              client.destroy(); // This drops our copy. close() would end the connection for both.
              void Promise.all([server.close(), control.close()]);
            },
          },
        );
        await connect(server.address(), { data: (_, chunk) => process.stdout.write(chunk) });
      },
    },
  );
  spawn(process.execPath, [import.meta.filename, path], { stdio: 'inherit' });
}

if (process.argv[2]) takeOver(process.argv[2]);
else await handOver();
