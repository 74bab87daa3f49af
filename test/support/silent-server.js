import { OP_CONNECT, Selector, ServerSocketChannel, SocketChannel } from 'nio-selector';
import { LOOPBACK, owned } from './descriptors.js';

/** A server whose backlog is full, so that the kernel ignores attempts. `fillers` has their ports. */
export function silentServer(where = LOOPBACK) {
  const server = owned(ServerSocketChannel.open()).bind(where, 1);
  const selector = owned(Selector.open());
  const fillers = new Set();
  for (;;) {
    const filler = owned(SocketChannel.open());
    const isDone = filler.connect(server.getLocalAddress());
    if (!isDone) selector.register(filler, OP_CONNECT);
    if (!isDone && selector.selectSync((key) => key.cancel(), 200) === 0) {
      filler.close();
      return Object.assign(server, { fillers });
    }
    fillers.add(filler.getLocalAddress().port);
  }
}
