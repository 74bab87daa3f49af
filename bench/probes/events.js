// Counts events on descriptors that are always ready. The arguments are the seconds to measure and,
// to measure it instead of a Reactor, the folder of the npm package epoll.
import { createRequire } from 'node:module';
import { setTimeout } from 'node:timers/promises';
import { OP_READ, Pipe, Reactor } from 'nio-selector';

const [seconds, epollFolder] = process.argv.slice(2);

// Nobody reads the byte, so each pipe stays readable.
const pipes = Array.from({ length: 256 }, () => Pipe.open());
for (const pipe of pipes) pipe.sink().write(Buffer.of(1));

let events = 0;
function count() {
  events++;
}

/** @returns {{ close(): unknown }} */
function watchPipes() {
  if (epollFolder) {
    /** @type {Pick<typeof import('nio-selector'), 'Epoll'>} */
    const { Epoll } = createRequire(import.meta.url)(epollFolder);
    const poller = new Epoll(count);
    for (const pipe of pipes) poller.add(pipe.source().fd(), Epoll.EPOLLIN);
    return poller;
  }
  const reactor = Reactor.open();
  for (const pipe of pipes) reactor.register(pipe.source().fd(), OP_READ, count);
  return reactor;
}

const watcher = watchPipes();
await setTimeout(300);
events = 0;
const start = performance.now();
await setTimeout(Number(seconds) * 1000);
console.log(JSON.stringify({ events: (events * 1000) / (performance.now() - start) }));
watcher.close();
