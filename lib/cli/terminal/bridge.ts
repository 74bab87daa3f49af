import { isatty } from 'node:tty';
import {
  connect,
  pipeline,
  type Connection,
  type ConnectionHandler,
  type TerminalChannel,
} from '../../index.js';
import { Controls } from './controls.js';
import { commandsAfter, type Typed } from './keys.js';
import { newlinesTo } from './newlines.js';
import type { TerminalOptions } from './options.js';

/** How long a user who leaves waits for a device or a screen that takes nothing. */
const GRACE = 1000;
/** No event says that a port has sent everything. */
const UNSENT_POLL = 20;

const COMMANDS =
  'X leave, B break, T toggle DTR, G toggle RTS, V settings and modem lines, H this list';

/** Carries bytes between a port and the user, who is at a keyboard or at the ends of pipes. */
export class Bridge {
  readonly #port: TerminalChannel;
  readonly #keyboard: TerminalChannel | null;
  readonly #options: TerminalOptions;
  readonly #controls: Controls;
  readonly #forDevice: (chunk: Buffer) => Buffer;
  readonly #forScreen: (chunk: Buffer) => Buffer;
  readonly #forEcho: (chunk: Buffer) => Buffer;
  #device: Connection | undefined;
  #user: Connection<Buffer> | undefined;
  #quiet: NodeJS.Timeout | undefined;
  #lastTraffic = 0;
  #isEnding = false;
  #failure: Error | undefined;

  constructor(port: TerminalChannel, keyboard: TerminalChannel | null, options: TerminalOptions) {
    this.#port = port;
    this.#keyboard = keyboard;
    this.#options = options;
    this.#controls = new Controls(port);
    this.#forDevice = newlinesTo(options.newline);
    this.#forScreen = newlinesTo(options.newline && (isatty(1) ? '\r\n' : '\n'));
    this.#forEcho = newlinesTo(isatty(1) ? '\r\n' : undefined);
  }

  /** Settles once both sides have closed, and rejects if one of them failed. */
  async run(): Promise<void> {
    const { path, escape } = this.#options;
    if (this.#keyboard) {
      const keys = `Ctrl-${escape} X leaves, and Ctrl-${escape} H lists the keys.`;
      process.stderr.write(`${path} at ${this.#controls.settings()}. ${keys}\r\n`);
    }
    await Promise.all([this.#serveDevice(), this.#serveUser()]);
    if (this.#failure) throw this.#failure;
  }

  /** Ends it within the grace, whatever is still unsent. */
  leave(): void {
    this.#end();
    setTimeout(() => this.#user?.destroy(), GRACE).unref();
  }

  #end(failure?: Error): void {
    if (this.#isEnding) return;
    this.#isEnding = true;
    this.#failure = failure;
    clearTimeout(this.#quiet);
    this.#controls.endBreak();
    this.#user?.close();
    this.#closeDevice(performance.now() + GRACE);
  }

  #closeDevice(deadline: number): void {
    if (!this.#isSending()) {
      this.#device?.close();
    } else if (performance.now() < deadline) {
      setTimeout(this.#closeDevice.bind(this, deadline), UNSENT_POLL);
    } else {
      this.#controls.discardOutput(); // The process's exit would wait for it.
      this.#device?.destroy();
    }
  }

  #isSending(): boolean {
    return Boolean(this.#device?.bufferedBytes) || this.#controls.hasUnsent();
  }

  /** Neither side is read until the other is there to take its bytes. */
  #opened(connection: Connection<Buffer>): void {
    connection.pause();
    if (this.#isEnding) connection.close();
    if (!this.#device || !this.#user) return;
    this.#device.resume();
    this.#user.resume();
  }

  #serveDevice(): Promise<void> {
    return new Promise((resolve, reject) => {
      const handler: ConnectionHandler = {
        open: (device) => {
          this.#opened((this.#device = device));
        },
        data: (device, chunk) => {
          this.#lastTraffic = performance.now();
          if (!this.#user?.write(this.#forScreen(chunk))) device.pause();
        },
        drain: () => this.#user?.resume(),
        error: (_, error) => {
          // What had come, and was waiting for a slow screen.
          const { data } = error as { data?: Buffer };
          if (data) this.#user?.write(this.#forScreen(data));
        },
        close: (_, error) => {
          const cause = error ? ` (${error.code ?? error.message})` : '';
          this.#end(new Error(`${this.#options.path} has gone${cause}.`));
          resolve();
        },
      };
      connect({ channel: this.#port }, handler).catch(reject);
    });
  }

  #serveUser(): Promise<void> {
    return new Promise((resolve, reject) => {
      const handler: ConnectionHandler<Typed, Buffer> = {
        open: (user) => {
          this.#opened((this.#user = user));
        },
        data: (user, typed) => {
          if (typeof typed === 'string') {
            this.#obey(typed);
            return;
          }
          if (this.#options.echo) user.write(this.#forEcho(typed));
          // A keyboard is always read, or a device that has said XOFF would trap its user.
          if (!this.#device?.write(this.#forDevice(typed)) && !this.#keyboard) user.pause();
        },
        drain: () => this.#device?.resume(),
        end: () => {
          if (this.#keyboard) this.leave();
          else if (this.#options.wait !== Infinity) this.#endWhenQuiet(true);
          return 'keep';
        },
        close: (_, error) => {
          // As in `nio-selector terminal ... | head`.
          this.#end(error?.code === 'EPIPE' ? undefined : error);
          resolve();
        },
      };
      const keys = pipeline().add(commandsAfter(this.#options.escape));
      const sides = { input: this.#keyboard ?? 0, output: 1, autoPause: !this.#keyboard };
      connect(sides, this.#keyboard ? keys.handle(handler) : handler).catch(reject);
    });
  }

  /** The quiet counts from when the last byte left, which is noticed by the look after. */
  #endWhenQuiet(wasBusy: boolean): void {
    if (this.#isEnding) return;
    const isBusy = this.#isSending() || Boolean(this.#user?.bufferedBytes);
    if (wasBusy) this.#lastTraffic = performance.now();
    const left = isBusy ? UNSENT_POLL : this.#lastTraffic + this.#options.wait - performance.now();
    if (left <= 0) this.#end();
    else this.#quiet = setTimeout(this.#endWhenQuiet.bind(this, isBusy), left);
  }

  #obey(key: string): void {
    try {
      if (key === 'X' || key === 'Q') this.leave();
      else if (key === 'B' || key === '\\') this.#tell(this.#controls.sendBreak());
      else if (key === 'T') this.#tell(this.#controls.toggle('dtr'));
      else if (key === 'G') this.#tell(this.#controls.toggle('rts'));
      else if (key === 'V') this.#tellState();
      else this.#tell(`After Ctrl-${this.#options.escape}: ${COMMANDS}. Twice sends it.`);
    } catch (error) {
      this.#tell((error as Error).message);
    }
  }

  #tellState(): void {
    this.#tell(`${this.#options.path} at ${this.#controls.settings()}`);
    this.#tell(this.#controls.modemLines());
  }

  /** On standard error, so that a log of the output holds only what the device sent. */
  #tell(text: string): void {
    process.stderr.write(`\r\n[${text}]\r\n`);
  }
}
