// What the types must accept, and refuse. manual.test.js compiles this and never runs it.
import * as nio from 'nio-selector';

const { duplex, json, lengthPrefixed, lines, pipeline, proxyProtocol, respond } = nio;

pipeline()
  .add(proxyProtocol())
  .add(lines())
  .add(json<{ n: number }, string>())
  .handle({
    data: (connection, { n }) => connection.write(n.toFixed()),
    error: (_, { code }) => code,
  });

const doubling = respond(async (request: { n: number }) => ({ double: request.n * 2 }));
pipeline().add(lengthPrefixed()).add(json<{ n: number }, { double: number }>()).handle(doubling);

const streaming = duplex((socket) => socket.pipe(socket));
pipeline().add(lines()).handle(streaming);
await nio.listen({ port: 0 }, streaming);

// @ts-expect-error JSON needs frames.
pipeline().add(json());
// @ts-expect-error Lines are cut from bytes.
pipeline().add(lines()).add(json()).add(lines());
// @ts-expect-error The header comes before any frame.
pipeline().add(lengthPrefixed()).add(proxyProtocol());

const text = await nio.connect({ port: 1 }, pipeline().add(lines()).handle({}));
// @ts-expect-error A line is a string.
text.write(1);
// @ts-expect-error Channels are opened.
new nio.SocketChannel();
// @ts-expect-error Only selections add.
void nio.Selector.open().selectedKeys().add;
