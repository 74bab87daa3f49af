// A request and its reply, as JSON in length-prefixed frames. One pipeline serves both ends.
//
//   node examples/request-reply.js
import { connect, json, lengthPrefixed, listen, pipeline, respond } from 'nio-selector';

/** @typedef {{ add: number[] }} Request */
/** @typedef {{ sum: number }} Reply */

const frames = pipeline().add(lengthPrefixed());
const requests = /** @type {typeof json<Request, Reply>} */ (json)();
const replies = /** @type {typeof json<Reply, Request>} */ (json)();

const server = await listen(
  { port: 0 },
  frames.add(requests).handle(respond(({ add }) => ({ sum: add.reduce((a, b) => a + b, 0) }))),
);

const client = await connect(
  server.address(),
  frames.add(replies).handle({
    data: (_, { sum }) => console.log(`The sum is ${sum}`),
    close: () => server.close(),
  }),
);
client.write({ add: [1, 2, 3] });
client.end({ add: [40, 2] });
