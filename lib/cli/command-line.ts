import { parseArgs } from 'node:util';

export const USAGE = `Usage: nio-selector <command> [options]

Commands:
  demo           Run Doug Lea's reactor designs, and trace what happens
  echo           Serve an echo until interrupted
  chat           Serve a chat room for nc or telnet until interrupted

Options:
  --host H       Where echo or chat listens (default 127.0.0.1)
  --port P       Its port (default 7000; 0 picks a free one)
  --threads N    Spread echo's connections over N reactor threads
  -h, --help     Show this
  -v, --version  Show the version`;

export class UsageError extends Error {}

export interface ServeOptions {
  readonly host: string;
  readonly port: number;
  readonly threads: number | undefined;
}

export type Command =
  | { readonly name: 'help' }
  | { readonly name: 'version' }
  | { readonly name: 'demo' }
  | ({ readonly name: 'echo' | 'chat' } & ServeOptions);

const OPTIONS = {
  host: { type: 'string' },
  port: { type: 'string' },
  threads: { type: 'string' },
  help: { type: 'boolean', short: 'h' },
  version: { type: 'boolean', short: 'v' },
} as const;

const ALLOWED = { demo: [], echo: ['host', 'port', 'threads'], chat: ['host', 'port'] };

function wholeNumber(flag: string, text: string, min: number, max: number): number {
  const value = Number(text);
  if (/^\s*\d+\s*$/.test(text) && value >= min && value <= max) return value;
  throw new UsageError(
    `--${flag} takes a number from ${min} to ${max}, not ${JSON.stringify(text)}.`,
  );
}

/** Parsing is lenient, and the checks are here, because Node's own messages run to several lines. */
function readFlags(args: string[]): { flags: Map<string, string>; words: string[] } {
  const { tokens, positionals } = parseArgs({
    args,
    options: OPTIONS,
    strict: false,
    tokens: true,
  });
  const flags = new Map<string, string>();
  for (const token of tokens) {
    if (token.kind !== 'option') continue;
    if (!Object.hasOwn(OPTIONS, token.name))
      throw new UsageError(`Unknown option ${token.rawName}.`);
    const takesValue = OPTIONS[token.name as keyof typeof OPTIONS].type === 'string';
    if (takesValue && (!token.value || token.value.startsWith('--'))) {
      throw new UsageError(`${token.rawName} needs a value.`);
    }
    flags.set(token.name, token.value ?? '');
  }
  return { flags, words: positionals };
}

export function parseCommand(args: string[]): Command {
  const { flags, words } = readFlags(args);
  const [name, extra] = words;
  if (flags.has('version')) return { name: 'version' };
  if (flags.has('help') || name === 'help' || args.length === 0) return { name: 'help' };
  if (name !== 'demo' && name !== 'echo' && name !== 'chat') {
    throw new UsageError(name ? `Unknown command ${JSON.stringify(name)}.` : 'Name a command.');
  }
  if (extra !== undefined) throw new UsageError(`Unexpected argument ${JSON.stringify(extra)}.`);
  const allowed: string[] = ALLOWED[name];
  const stray = [...flags.keys()].find((flag) => !allowed.includes(flag));
  if (stray) throw new UsageError(`${name} takes no --${stray}.`);
  if (name === 'demo') return { name };

  const threads = flags.get('threads');
  return {
    name,
    host: (flags.get('host') ?? '127.0.0.1').trim().replace(/^\[(.*)\]$/, '$1'),
    port: wholeNumber('port', flags.get('port') ?? '7000', 0, 65535),
    threads: threads === undefined ? undefined : wholeNumber('threads', threads, 1, 1024),
  };
}
