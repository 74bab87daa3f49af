// Times one large frame that arrives in 1 KiB pieces. The arguments are the seconds to measure, the
// codec, and the frame's size in MiB.
import { delimited, EmbeddedPeer, lengthPrefixed, lines, pipeline } from 'nio-selector';

const PIECE = 1024;
const WARMUP = 500;
const [seconds, codec, mebibytes] = process.argv.slice(2);
const body = Buffer.alloc(Number(mebibytes) * 1024 * 1024, 'frame');

let frames = 0;
const counter = {
  /** @type {(connection: unknown, frame: string | Buffer) => void} */
  data(_connection, frame) {
    if (frame.length === body.length) frames++;
  },
};

/** @returns {{ handler: import('nio-selector').ConnectionHandler<Buffer, never>, parts: Buffer[] }} */
function framing() {
  const options = { maxLength: body.length };
  const ended = [body, Buffer.from('\r\n')];
  if (codec === 'lines') {
    return { handler: pipeline().add(lines(options)).handle(counter), parts: ended };
  }
  if (codec === 'delimited') {
    return { handler: pipeline().add(delimited('\r\n', options)).handle(counter), parts: ended };
  }
  const prefix = Buffer.alloc(4);
  prefix.writeUInt32BE(body.length);
  return {
    handler: pipeline().add(lengthPrefixed(options)).handle(counter),
    parts: [prefix, body],
  };
}

const { handler, parts } = framing();
const wire = Buffer.concat(parts);

/**
 * @param {number} duration
 * @returns {number} The mean time for a frame, each on a new connection.
 */
function feedFor(duration) {
  const start = performance.now();
  let sent = 0;
  frames = 0;
  do {
    const peer = EmbeddedPeer.open(handler);
    for (let at = 0; at < wire.length; at += PIECE) peer.write(wire.subarray(at, at + PIECE));
    if (frames !== ++sent) throw peer.error() ?? new Error('A frame did not arrive whole.');
    peer.close();
  } while (performance.now() - start < duration);
  return (performance.now() - start) / sent;
}

feedFor(WARMUP);
console.log(JSON.stringify({ time: feedFor(Number(seconds) * 1000) }));
