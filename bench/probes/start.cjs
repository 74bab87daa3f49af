// The time from the start of Node to the first line of a script.
const time = process.uptime() * 1000;
console.log(JSON.stringify({ time }));
