// The program at the far end of a pty, which is the same for every contender.

const CHUNK = Buffer.alloc(16 << 10, 'x');
/** node-pty has no back-pressure, so each writes a burst and waits for the program to have read it. */
const BURST = 64 * CHUNK.length;

/** @type {Record<string, string>} Each dot asks for a burst. */
const SCRIPTS = {
  out: 'exec cat /dev/zero',
  in: `while printf . && head -c ${BURST} >/dev/null; do :; done`,
  wait: 'printf .; exec sleep 1000',
};

/**
 * @param {string} work A key of SCRIPTS.
 * @param {string} core Where it runs, or '' for anywhere.
 * @returns {string[]} The arguments of sh.
 */
export function programFor(work, core) {
  const pin = core ? `taskset -cp ${core} $$ >/dev/null;` : '';
  return ['-c', `${pin} stty raw -echo; ${SCRIPTS[work]}`];
}

/**
 * Does what a chunk from the program calls for.
 * @param {string} work
 * @param {Buffer} chunk
 * @param {{ write(bytes: Buffer): unknown }} program
 * @returns {number} The bytes that this moved.
 */
export function answer(work, chunk, program) {
  if (work === 'out') return chunk.length;
  if (String(chunk) !== '.') throw new Error(`The program said: ${chunk}`);
  for (let sent = 0; sent < BURST; sent += CHUNK.length) program.write(CHUNK);
  return BURST;
}

/**
 * @param {number} bytes
 * @param {{ seconds: number, cpuSeconds: number }} time
 * @returns {import('../model.js').Sample}
 */
export function throughput(bytes, { seconds, cpuSeconds }) {
  const megabytes = bytes / 1e6;
  return { bytes: megabytes / seconds, cpuPerMegabyte: (cpuSeconds * 1000) / megabytes };
}
