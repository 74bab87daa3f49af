import type { TerminalChannel } from '../../index.js';

/** As long as `tcsendbreak` holds one on Linux. */
const BREAK_TIME = 250;

/** A device can go at any moment, and it is for its connection to say so. */
function unlessGone<T>(call: () => T): T | undefined {
  try {
    return call();
  } catch {
    return undefined;
  }
}

/** What the console does to a port, besides reading and writing. Text is for the user. */
export class Controls {
  readonly #port: TerminalChannel;
  #break: NodeJS.Timeout | undefined;

  constructor(port: TerminalChannel) {
    this.#port = port;
  }

  /** Such as "115200 8N1". */
  settings(): string {
    const { baudRate, dataBits, parity, stopBits, flowControl } = this.#port.settings();
    const flow = flowControl === 'none' ? '' : ` ${flowControl}`;
    return `${baudRate} ${dataBits}${parity.charAt(0).toUpperCase()}${stopBits}${flow}`;
  }

  modemLines(): string {
    return Object.entries(this.#port.modemLines())
      .map(([name, isOn]) => `${name.toUpperCase()} ${isOn ? 'on' : 'off'}`)
      .join(', ');
  }

  toggle(line: 'dtr' | 'rts'): string {
    this.#port.setModemLines({ [line]: !this.#port.modemLines()[line] });
    return this.modemLines();
  }

  sendBreak(): string {
    this.#port.setModemLines({ break: true });
    clearTimeout(this.#break);
    this.#break = setTimeout(() => {
      this.endBreak();
    }, BREAK_TIME);
    return 'Break';
  }

  endBreak(): void {
    if (!this.#break) return;
    clearTimeout(this.#break);
    this.#break = undefined;
    unlessGone(() => this.#port.setModemLines({ break: false }));
  }

  hasUnsent(): boolean {
    return Boolean(unlessGone(() => this.#port.unsentBytes()));
  }

  discardOutput(): void {
    unlessGone(() => this.#port.discard('output'));
  }
}
