import type { Stats } from 'node:fs';
import type { Bytes } from '../buffer/byte-buffer.js';
import { channelClosed } from '../selector/selectable-channel.js';
import { native } from '../sys/addon.js';
import {
  checkInteger,
  checkInternal,
  checkOneOf,
  checkPath,
  INTERNAL,
  type Internal,
} from '../sys/arguments.js';
import { fs } from '../sys/builtins.js';
import { INSPECT, show, type InspectOptions } from '../sys/debug.js';
import { invalidType, invalidUse } from '../sys/errors.js';
import { kindOf } from '../sys/file-kind.js';
import { checked, errno } from '../sys/system-error.js';
import { own } from './adoption.js';
import { FdChannel } from './fd-channel.js';
import { fileFlags } from './open-flags.js';
import { MAY_WRITE, SocketChannel } from './socket-channel.js';
import {
  FILE_READ,
  FILE_WRITE,
  NOT_NOW,
  readResult,
  transfer,
  writeResult,
  type Calls,
} from './transfer.js';

const FLAGS = ['r', 'r+', 'w', 'w+', 'wx', 'wx+', 'a', 'a+', 'ax', 'ax+'] as const;

/** What `sendfile` says when it can't serve this pair of descriptors. */
const UNSUPPORTED = [errno.EINVAL, errno.ENOSYS, errno.ENOTSOCK, errno.ENOTSUP, errno.EOPNOTSUPP];
const COPY_SIZE = 64 * 1024;

const checkOffset = (value: unknown, name: string): number =>
  checkInteger(value, name, 0, Number.MAX_SAFE_INTEGER);

function checkOnDisk(file: Stats | undefined, name: string): void {
  if (!file || file.isFile() || file.isBlockDevice()) return;
  const wayOut = file.isDirectory() ? '' : ' Use FdChannel.';
  throw invalidUse(`${name} is ${kindOf(file)}, not a regular file.${wayOut}`);
}

/** A file on disk. It is always ready, so it is not selectable, and its calls block as in Java. */
export class FileChannel implements Disposable {
  #fd: number;

  private constructor(token: Internal, fd: number) {
    checkInternal(token, 'FileChannel.open() or FileChannel.adopt()');
    this.#fd = fd;
  }

  /** Opens a file. The flags are those of `node:fs`. */
  static open(
    path: string,
    flags: 'r' | 'r+' | 'w' | 'w+' | 'wx' | 'wx+' | 'a' | 'a+' | 'ax' | 'ax+' = 'r',
  ): FileChannel {
    checkOneOf(flags, 'flags', FLAGS);
    checkOnDisk(fs().statSync(checkPath(path), { throwIfNoEntry: false }), path);
    return new FileChannel(
      INTERNAL,
      checked(native.open(path, fileFlags(flags)), 'open', { path }),
    );
  }

  /** Takes ownership of a file's descriptor. */
  static adopt(fd: number): FileChannel {
    checkOnDisk(fs().fstatSync(checkInteger(fd, 'fd', 0)), `fd ${fd}`);
    return new FileChannel(INTERNAL, own(fd, { restoreMode: true }));
  }

  /** The descriptor's number. It throws once the channel is closed. */
  fd(): number {
    if (this.#fd < 0) throw channelClosed();
    return this.#fd;
  }

  /** False after `close()` or `detach()`. */
  isOpen(): boolean {
    return this.#fd >= 0;
  }

  /** The file's length in bytes. */
  size(): number {
    return fs().fstatSync(this.fd()).size;
  }

  /** Where the next read or write begins. */
  position(): number;
  /** Sets where the next read or write begins. */
  position(position: number): this;
  position(position?: number): number | this {
    const isQuery = position === undefined;
    const offset = isQuery ? 0 : checkOffset(position, 'position');
    const now = checked(native.seek(this.fd(), offset, isQuery), 'lseek', this.#fd);
    return isQuery ? now : this;
  }

  /** Reads, and returns -1 at the end of the file. With `position`, the channel's own stays. */
  read(into: Bytes | readonly Bytes[], position?: number): number {
    return readResult(this.#transferAt(position, into, FILE_READ), this);
  }

  /** Writes, and returns the count. With `position`, the channel's own stays. */
  write(from: Bytes | readonly Bytes[], position?: number): number {
    return writeResult(this.#transferAt(position, from, FILE_WRITE), this);
  }

  /**
   * Sends up to `count` bytes from `position`, inside the kernel where it can. It returns how many,
   * which is 0 if the target is full or the file has ended. The channel's own position stays.
   */
  transferTo(
    position: number,
    count: number,
    target: SocketChannel | FdChannel | FileChannel,
  ): number {
    checkOffset(position, 'position');
    checkOffset(count, 'count');
    if (![SocketChannel, FdChannel, FileChannel].some((Kind) => target instanceof Kind)) {
      throw invalidType('target', 'a SocketChannel, an FdChannel or a FileChannel', target);
    }
    if (target instanceof SocketChannel && !target[MAY_WRITE]()) return 0;
    const result = native.sendFile(target.fd(), this.fd(), position, count);
    if (result === NOT_NOW) return 0;
    if (!UNSUPPORTED.includes(-result)) return checked(result, 'sendfile', target.fd());

    const bytes = Buffer.allocUnsafe(Math.min(count, COPY_SIZE));
    const length = fs().readSync(this.#fd, bytes, 0, bytes.length, position);
    return target.write(bytes.subarray(0, length));
  }

  /** Closes the file. */
  close(): void {
    const fd = this.#fd;
    if (fd < 0) return;
    this.#fd = -1;
    checked(native.close(fd), 'close', fd);
  }

  /** Like `close()`, but returns the descriptor still open. You must then close it. */
  detach(): number {
    const fd = this.fd();
    this.#fd = -1;
    native.release(fd);
    return fd;
  }

  /** Closes the file. */
  [Symbol.dispose](): void {
    this.close();
  }

  /** @internal */
  [INSPECT](depth: number, options: InspectOptions): string {
    return show(
      this,
      'FileChannel',
      this.isOpen() ? { fd: this.#fd } : { open: false },
      depth,
      options,
    );
  }

  #transferAt(position: number | undefined, bytes: Bytes | readonly Bytes[], calls: Calls): number {
    if (position === undefined) return transfer(this, bytes, calls);
    const before = this.position();
    try {
      return transfer(this.position(position), bytes, calls);
    } finally {
      this.position(before);
    }
  }
}
