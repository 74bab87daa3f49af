import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { lines, pipeline, proxyProtocol } from 'nio-selector';
import { expect, test } from 'vitest';
import { until } from '../support/assertions.js';
import { closedPort, tempDir } from '../support/descriptors.js';
import { start } from '../support/processes.js';
import { client, readText, serve } from '../support/servers.js';

const [, documented] = /```haproxy\n(.*?)```/s.exec(readFileSync('docs/scaling.md', 'utf8'));

test.each(['send-proxy-v2', 'send-proxy'])(
  "the documented configuration, with %s, spreads clients over two servers that see each one's address",
  async (version) => {
    const errors = [];
    const serveAs = async (name) => {
      const data = (connection) => connection.end(JSON.stringify([name, connection.remoteAddress]));
      const error = (_, { code }) => errors.push(code);
      return (
        await serve(pipeline().add(proxyProtocol()).add(lines()).handle({ data, error }))
      ).address().port;
    };
    const ports = { 7001: await serveAs('one'), 7002: await serveAs('two'), 7000: closedPort() };
    const path = join(tempDir(), 'haproxy.cfg');
    writeFileSync(
      path,
      documented.replace(/700\d/g, (port) => ports[port]).replace('send-proxy-v2', version),
    );
    start('haproxy', ['-db', '-f', path]);
    await until(() =>
      client(ports[7000]).then(
        (socket) => socket.end(),
        () => false,
      ),
    );

    const names = [];
    for (let number = 2; number < 10; number++) {
      const socket = await client(ports[7000], { localAddress: `127.0.0.${number}` });
      const address = { host: `127.0.0.${number}`, port: socket.localPort };
      const [name, seen] = JSON.parse(await readText(socket.end('who am I?\n')));
      expect(seen).toEqual(address);
      names.push(name);
    }
    expect(new Set(names)).toEqual(new Set(['one', 'two']));
    expect(errors.filter((code) => code !== 'ECONNRESET')).toEqual([]); // Its checks end with a reset.
  },
);
