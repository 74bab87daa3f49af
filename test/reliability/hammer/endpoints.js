// The hammer's datagrams: random messages to echo endpoints, with every byte and sender checked,
// beside endpoints that misbehave.
import assert from 'node:assert/strict';
import { bind } from 'nio-selector';
import { GUILTY_ENDPOINTS, storage } from './misdeeds.js';
import { seeded } from './random.js';

/** UDP may drop what does not fit in a socket's buffer, so a client asks again. */
const RETRY_TIME = 200;

const isFor = (number, message) => message.toString('latin1', 2, 12).startsWith(`${number}:`);

function echo(borrow) {
  const below = seeded(3);
  return {
    borrow,
    data(endpoint, message, from) {
      assert.equal(storage.getStore(), undefined);
      const kept = borrow ? Buffer.from(message) : message;
      const choice = below(20);
      if (choice === 0) setTimeout(() => endpoint.send(kept, from), below(3));
      else endpoint.send(message, from);
      if (choice !== 1) return;
      endpoint.pause();
      setTimeout(() => endpoint.resume(), below(3));
    },
    error(_, error) {
      // A client may have closed before a second reply. Any other error ends the run.
      if (error.syscall === undefined) process.nextTick(() => assert.fail(error));
    },
  };
}

export async function openEndpoints(folder) {
  const honest = await Promise.all([
    bind({ port: 0 }, echo(false)),
    bind({ port: 0, highWaterMark: 0 }, echo(true)),
    bind({ path: `${folder}/datagrams` }, echo(false)),
  ]);
  const guilty = await Promise.all(GUILTY_ENDPOINTS.map((each) => bind({ port: 0 }, each)));
  return { honest, guilty, folder };
}

/** One client's life, which follows from the seed and its number. It returns the bytes checked. */
export async function visitEndpoint(seed, number, { honest, guilty, folder }, isLossy) {
  const below = seeded(seed * 1e6 + number);
  const remote = honest[below(honest.length)].address();
  const messages = Array.from({ length: 1 + below(12) }, (_, index) => {
    const size = below(below(10) === 0 ? 20_000 : 200);
    return Buffer.alloc(12 + size, `${index.toString(16)}:${number}:${seed}:`);
  });
  const due = new Set(messages);
  const own = remote.path ? { path: `${folder}/client-${number}` } : {};
  const isConnected = below(2) === 0;

  let settle;
  const finished = new Promise((...both) => (settle = both));
  const client = await bind(
    { ...own, ...(isConnected ? { remote } : !remote.path && { port: 0 }) },
    {
      data(_, message, from) {
        // A port that another client has just left may still get that one's second reply.
        if (!remote.path && !isFor(number, message)) return;
        const sent = messages[parseInt(message.toString('latin1', 0, 1), 16)];
        assert.deepEqual([message, from], [sent, remote]);
        due.delete(sent);
        if (due.size === 0) settle[0]();
      },
      error: (_, error) => error.syscall ?? settle[1](error),
    },
  ).catch((error) => assert.ok(isLossy && error.syscall === 'connect', error));
  if (!client) return 0;
  const ask = () => due.forEach((message) => client.send(message, remote));
  ask();
  if (!remote.path && !isConnected)
    client.send(messages[0], guilty[below(guilty.length)].address());
  // A Unix socket loses nothing, so there a loss is a hang, unless calls are made to fail.
  const retry = remote.path && !isLossy ? undefined : setInterval(ask, RETRY_TIME);
  await finished.finally(() => clearInterval(retry));
  await client.close();
  return messages.reduce((sum, { length }) => sum + length, 0);
}
