// The time that require takes to load the package.
const start = process.uptime();
require('nio-selector');
const time = (process.uptime() - start) * 1000;
console.log(JSON.stringify({ time }));
