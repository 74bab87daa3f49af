// Runs in the guest, and turns the events of node:test into the lines that run.js counts.
import { inspect } from 'node:util';

/**
 * @param {AsyncIterable<import('node:test/reporters').TestEvent>} events
 * @returns {AsyncGenerator<string>}
 */
export default async function* report(events) {
  for await (const { type, data } of events) {
    if (type === 'test:pass') {
      yield `@pass ${data.name} (${Math.round(data.details.duration_ms)} ms)\n`;
    } else if (type === 'test:fail') {
      yield `@fail ${data.name}\n${inspect(data.details.error.cause ?? data.details.error)}\n`;
    } else if (type === 'test:diagnostic' && /^(Error|Warning)/.test(data.message)) {
      yield `${data.message}\n`;
    }
  }
}
