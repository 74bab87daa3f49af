// Builds with a Node that is installed as Homebrew or a Linux distribution would: without uv.h.
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import { createServer } from 'node:http';
import { delimiter, join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { findNodeDirectory } from '../../scripts/node-headers.js';
import { copyCheckout, Sandbox, SLOW } from './sandbox.js';

const HEADERS = join(findNodeDirectory(), 'include/node');
const LIBUV = ['uv.h', 'uv'];
// OpenSSL's are thousands of files, which the addon does not use.
const OWN = fs.readdirSync(HEADERS).filter((name) => ![...LIBUV, 'openssl'].includes(name));

function copyHeaders(folder, names) {
  for (const name of names) {
    fs.cpSync(join(HEADERS, name), join(folder, name), { recursive: true, dereference: true });
  }
}

/** Serves `files` in place of nodejs.org, and notes what is asked for. */
async function startMirror() {
  const [files, requests] = [new Map(), []];
  const server = createServer(({ url }, response) => {
    requests.push(url);
    response.writeHead(files.has(url) ? 200 : 404).end(files.get(url));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return { files, requests, url: `http://127.0.0.1:${server.address().port}` };
}

/** Puts the headers on the mirror, as a release of Node has them. */
async function publishHeaders(mirror) {
  const folder = new Sandbox();
  const release = `node-${process.version}`;
  const name = `${release}-headers.tar.gz`;
  copyHeaders(folder.file(release, 'include/node'), [...OWN, ...LIBUV]);
  await folder.run('tar', ['-czf', name, release]);
  const tarball = fs.readFileSync(folder.file(name));
  const digest = createHash('sha256').update(tarball).digest('hex');
  mirror.files.set(`/${process.version}/${name}`, tarball);
  mirror.files.set(`/${process.version}/SHASUMS256.txt`, `${digest}  ${name}\n`);
}

/** A checkout whose `node` has all of its headers but libuv's. */
async function setUp() {
  const [prefix, checkout, mirror] = [new Sandbox(), await copyCheckout(), await startMirror()];
  fs.cpSync(process.execPath, prefix.file('bin/node'));
  copyHeaders(prefix.file('include/node'), OWN);
  const inherited = Object.entries(checkout.env).filter(([name]) => !/^npm_|proxy$/i.test(name));
  checkout.env = {
    ...Object.fromEntries(inherited),
    PATH: [prefix.file('bin'), checkout.env.PATH].join(delimiter),
    NODEJS_ORG_MIRROR: mirror.url,
    npm_config_userconfig: prefix.file('npmrc'), // The real one may set nodedir.
    npm_config_update_notifier: 'false',
  };
  return { prefix, checkout, mirror };
}

/** Installs libuv apart from Node, and names it in config.gypi. Returns the folder of its headers. */
function addSharedLibuv(prefix, quote = "'") {
  const folder = join(fs.realpathSync(new Sandbox().path), 'opt/libuv/include');
  copyHeaders(folder, LIBUV);
  const list = ['/opt/absent/include', folder].map((path) => quote + path + quote).join(',\n');
  const config = fs.readFileSync(prefix.file('include/node/config.gypi'), 'utf8');
  prefix.write(
    'include/node/config.gypi',
    config.replace(/.include_dirs.:\s*\[.*?\]/s, `${quote}include_dirs${quote}: [${list}]`),
  );
  return folder;
}

/** Compiles with scripts/compile.js, and returns the uv.h that the compiler read. */
async function compiledAgainst(checkout, env) {
  checkout.write('probe.cc', '#include <node_api.h>\n#include <uv.h>\nint main() {}\n');
  checkout.write(
    'probe.js',
    `import { addonFlags, compile } from './scripts/compile.js';
     const compileFlags = [...addonFlags(), '-H'];
     await compile({ output: import.meta.dirname + '/probe', sources: ['probe.cc'], compileFlags });`,
  );
  fs.rmSync(checkout.file('objects'), { recursive: true, force: true });
  const included = await checkout.run('sh', ['-c', 'node probe.js 2>&1'], env);
  return fs.realpathSync(/^\. (.*\/uv\.h)$/m.exec(included)[1]);
}

describe('with a Node whose headers lack uv.h', { timeout: SLOW }, () => {
  test('npm start and npm test work, with no download', async () => {
    const { prefix, checkout, mirror } = await setUp();
    addSharedLibuv(prefix);
    // An earlier attempt has left a build folder that is set up for the incomplete headers.
    await checkout.run('node_modules/.bin/node-gyp', ['configure', `--nodedir=${prefix.path}`]);
    // Since npm passes this on to node-gyp, it must not bring those headers back.
    const env = { npm_config_nodedir: prefix.path, NO_COLOR: '1' };
    expect(await checkout.run('npm', ['start'], env)).toContain('Every reply was correct.');
    expect(await checkout.run('npm', ['test', '--', 'waker'], env)).toMatch(/Tests +\d+ passed/);
    expect(mirror.requests).toEqual([]);
  });

  test.each([
    ['Python', "'"],
    ['JSON', '"'],
  ])('the libuv that a config.gypi in %s names is used', async (_, quote) => {
    const { prefix, checkout } = await setUp();
    const folder = addSharedLibuv(prefix, quote);
    expect(await compiledAgainst(checkout)).toBe(join(folder, 'uv.h'));
  });

  test("a libuv in Node's own prefix is used, and none of the headers beside it", async () => {
    const { prefix, checkout } = await setUp();
    copyHeaders(prefix.file('include'), LIBUV);
    prefix.write('include/stdio.h', '#error This is for another C library.\n');
    expect(await compiledAgainst(checkout)).toBe(fs.realpathSync(prefix.file('include/uv.h')));
  });

  test('npm_config_nodedir is preferred', async () => {
    const { prefix, checkout } = await setUp();
    addSharedLibuv(prefix);
    expect(await compiledAgainst(checkout, { npm_config_nodedir: findNodeDirectory() })).toBe(
      fs.realpathSync(join(HEADERS, 'uv.h')),
    );
  });

  test('with no libuv on the machine, the headers are downloaded once', async () => {
    const { checkout, mirror } = await setUp();
    await publishHeaders(mirror);
    const header = await compiledAgainst(checkout);
    expect(header).toContain(fs.realpathSync(checkout.file('.cache')));
    expect(mirror.requests.splice(0).sort()).toEqual([...mirror.files.keys()].sort());
    expect([await compiledAgainst(checkout), mirror.requests]).toEqual([header, []]);
  });

  test('when the download fails too, npm start names the header and the ways out', async () => {
    const { checkout } = await setUp();
    await expect(checkout.run('npm', ['start'])).rejects.toThrow(
      /needs node_api\.h and uv\.h.*libuv1-dev.*npm_config_nodedir/s,
    );
  });
});
