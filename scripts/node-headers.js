// Finds the headers of Node and of its libuv, as the one folder that node-gyp calls nodedir.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { cache, fail, root } from './project.js';

const HEADERS = 'include/node';

/** @type {(installation: string, name: string) => boolean} */
const hasHeader = (installation, name) => existsSync(join(installation, HEADERS, name));

/**
 * A Node that uses a shared libuv, as Homebrew's does, installs no uv.h. Its config.gypi says where
 * the header was when that Node was built, unless the two have the same prefix.
 * @param {string} installation
 * @returns {string | undefined} The folder that has uv.h.
 */
function findSharedLibuv(installation) {
  const path = join(installation, HEADERS, 'config.gypi');
  const config = existsSync(path) ? readFileSync(path, 'utf8') : '';
  // Some versions write the file as Python, and others as JSON.
  const list = /["']include_dirs["']:\s*\[(.*?)\]/s.exec(config)?.[1] ?? '';
  const recorded = [...list.matchAll(/(["'])(.+?)\1/g)].map(([, , folder = '']) => folder);
  return [...recorded, join(installation, 'include')].find((folder) =>
    existsSync(join(folder, 'uv.h')),
  );
}

/**
 * Links both sets of headers into one folder. Adding libuv's own folder to the search path would not
 * do: it can be /usr/include, whose C library a cross-compiler must not see.
 * @param {string} installation
 * @param {string} libuv
 * @returns {string}
 */
function combine(installation, libuv) {
  const name = createHash('sha256').update(`${installation}\0${libuv}`).digest('hex').slice(0, 12);
  const combined = join(cache, 'node-headers', name);
  const own = join(installation, HEADERS);
  mkdirSync(join(combined, HEADERS), { recursive: true });
  /** @type {(folder: string, entry: string) => void} */
  const link = (folder, entry) => {
    if (!hasHeader(combined, entry) && existsSync(join(folder, entry))) {
      symlinkSync(join(folder, entry), join(combined, HEADERS, entry));
    }
  };
  for (const entry of readdirSync(own)) link(own, entry);
  for (const entry of ['uv.h', 'uv']) link(libuv, entry);
  return combined;
}

/** @returns {string} The official headers for this version of Node, which include libuv's. */
function download() {
  const devdir = join(cache, 'node-gyp');
  const installation = join(devdir, process.versions.node);
  // node-gyp writes this file last.
  if (existsSync(join(installation, 'installVersion'))) return installation;
  console.error("Downloading Node's headers");
  const nodeGyp = join(root, 'node_modules/node-gyp/bin/node-gyp.js');
  const { status } = spawnSync(process.execPath, [nodeGyp, 'install', process.versions.node], {
    stdio: ['ignore', 'ignore', 'inherit'],
    // To node-gyp, a setting in the environment outranks one on the command line.
    env: { ...process.env, npm_config_devdir: devdir, npm_config_loglevel: 'error' },
  });
  if (status === 0) return installation;
  return fail(`Building the addon needs node_api.h and uv.h. This Node (${process.execPath})
does not come with both, and node-gyp could not download them. Install them with:
  Debian, Ubuntu   sudo apt-get install libnode-dev libuv1-dev
  Fedora           sudo dnf install nodejs-devel libuv-devel
  Alpine           apk add nodejs-dev libuv-dev
  Homebrew         brew reinstall libuv
Or set npm_config_nodedir to a folder whose include/node has both, such as Node's official release.`);
}

/**
 * Downloads only if the machine lacks the headers, and ends the script if that fails.
 * @returns {string} A folder whose include/node has both node_api.h and uv.h.
 */
export function findNodeDirectory() {
  const chosen = process.env.npm_config_nodedir;
  for (const installation of [
    ...(chosen ? [resolve(chosen)] : []),
    dirname(dirname(process.execPath)),
  ]) {
    if (!hasHeader(installation, 'node_api.h')) continue;
    if (hasHeader(installation, 'uv.h')) return installation;
    const libuv = findSharedLibuv(installation);
    if (libuv) return combine(installation, libuv);
  }
  return download();
}
