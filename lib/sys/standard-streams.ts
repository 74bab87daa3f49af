// Descriptors 0 to 2 are also Node's, which makes a stream for each when it is first asked for.
import { native } from './addon.js';
import { fs, threads } from './builtins.js';

const STREAMS = ['stdin', 'stdout', 'stderr'] as const;

/** A worker's streams are on no descriptor. */
const isStandard = (fd: number): boolean => fd < STREAMS.length && threads().isMainThread;

/** Node's stream, which is made now if need be, and with no change of the blocking mode. */
function streamOn(fd: number): Partial<NodeJS.WriteStream> | undefined {
  const wasBlocking = native.isBlocking(fd);
  try {
    return process[STREAMS[fd as 0 | 1 | 2]] as Partial<NodeJS.WriteStream>;
  } catch {
    return undefined; // Then Node has no use of the descriptor.
  } finally {
    if (native.isBlocking(fd) !== wasBlocking) native.setBlocking(fd, wasBlocking === 1);
  }
}

/** Another user's terminal, as after `su`, can't be. */
function canReopen(fd: number): boolean {
  try {
    fs().accessSync(`/dev/fd/${fd}`, fs().constants.W_OK);
    return true;
  } catch {
    return false;
  }
}

/**
 * To make a terminal's stream, Node opens the terminal again and puts the new file on the old
 * number. A key would be left with the old file at the first console.log, so it must happen first.
 * The new file's blocking mode is also this process's own, where the old one's is shared with every
 * program on the terminal, which would fail with EAGAIN.
 */
export function settleTerminal(fd: number): void {
  if (isStandard(fd) && native.isTerminal(fd) === 1 && canReopen(fd)) streamOn(fd);
}

/** Closes an owned descriptor, once Node has written what console.log has queued for it. */
export function closeAfterNode(fd: number): void {
  // Node's writes to a terminal are over when they return.
  const mayQueue = fd > 0 && isStandard(fd) && native.isTerminal(fd) !== 1;
  const stream = mayQueue ? streamOn(fd) : undefined;
  const closeIfWritten = (error?: Error | null): void => {
    if (!error && stream?.writableLength && stream.writable) stream.write?.('', closeIfWritten);
    else native.close(fd);
  };
  closeIfWritten();
}
