// Options of node:net that have no effect here. They are not refused, since they never were.

const INSTEAD: Record<string, string> = {
  allowHalfOpen: "Return 'keep' from the handler's end, or give the option to duplex()",
  pauseOnConnect: "Call pause() in the handler's open",
  keepAliveInitialDelay: 'Give the milliseconds as keepAlive',
  blockList: "Check remoteAddress in the handler's open",
  onread: "Set the handler's borrow",
  signal: 'Call close() when it aborts',
};

/** Once is enough, and a client may connect very often. */
const warned = new Set<string>();

/** `own` is those of them that the caller does take. */
export function warnOfForeignOptions(options: object, own: readonly string[] = []): void {
  for (const [name, advice] of Object.entries(INSTEAD)) {
    if (!(options as Record<string, unknown>)[name] || own.includes(name) || warned.has(name))
      continue;
    warned.add(name);
    process.emitWarning(`nio-selector ignores node:net's option ${name}. ${advice}.`);
  }
}
