import { join } from 'node:path';
import { bind, DatagramChannel } from 'nio-selector';
import { until } from './assertions.js';
import { owned, tempDir } from './descriptors.js';

export const socketPath = () => join(tempDir(), 'socket');

/** An endpoint that notes all that its handler hears. */
export async function recorded(options, handler = {}) {
  const log = { messages: [], senders: [], errors: [], drains: 0, closes: 0 };
  const endpoint = await bind(options, {
    ...handler,
    data(endpoint, message, from) {
      log.messages.push(handler.borrow ? Buffer.from(message) : message);
      log.senders.push(from);
      return handler.data?.(endpoint, message, from);
    },
    error: (endpoint, error) => log.errors.push(error) && handler.error?.(endpoint, error),
    drain: (endpoint) => ++log.drains && handler.drain?.(endpoint),
    close: (endpoint) => ++log.closes && handler.close?.(endpoint),
  });
  const texts = async (count) => {
    await until(() => log.messages.length >= count);
    return log.messages.map(String);
  };
  const codes = async (count) => {
    await until(() => log.errors.length >= count);
    return log.errors.map(({ code }) => code);
  };
  return Object.assign(log, { endpoint: owned(endpoint), texts, codes });
}

export const echo = { data: (endpoint, message, from) => void endpoint.send(message, from) };

/** A Unix socket that reads only when it is told to. */
export function slowReceiver(path = socketPath()) {
  const channel = owned(DatagramChannel.open('unix')).bind({ path });
  const texts = [];
  const buffer = Buffer.alloc(4096);
  function readAll() {
    for (let next; (next = channel.receive(buffer));) {
      texts.push(buffer.toString('utf8', 0, next.length));
    }
    return texts;
  }
  return { channel, path, readAll };
}
