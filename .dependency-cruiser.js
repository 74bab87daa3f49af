// Refuses files of lib/ that import each other in a circle. `npm run lint:circles` applies it twice:
// to what is loaded, and then to types too. The second pass leaves out lib/selector/, since Java's
// selector, key and channel name each other.
export default {
  forbidden: [{ name: 'no-circle', severity: 'error', from: {}, to: { circular: true } }],
  options: { includeOnly: '^lib/' },
};
