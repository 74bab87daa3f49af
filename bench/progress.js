/**
 * Shows what is running on standard error: in one line on a terminal, and as a log elsewhere.
 * @param {string} text Empty to clear the line.
 */
export function showProgress(text) {
  if (process.stderr.isTTY) process.stderr.write(`\r\x1b[K${text}`);
  else if (text) console.error(text);
}
