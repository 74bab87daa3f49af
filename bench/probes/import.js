// The time that import takes to load the package.
const start = process.uptime();
await import('nio-selector');
const time = (process.uptime() - start) * 1000;
console.log(JSON.stringify({ time }));
