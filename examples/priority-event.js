// Prints a sysfs or procfs file each time the kernel says that it has changed. For a GPIO line,
// write "both" to its `edge` file and give this its `value` file. Linux only.
//
//   node examples/priority-event.js [/sys/class/gpio/gpio17/value]
import { openSync, readSync } from 'node:fs';
import { OP_PRIORITY, Reactor } from 'nio-selector';

const path = process.argv[2] ?? '/proc/sys/kernel/hostname';
const fd = openSync(path, 'r');
const buffer = Buffer.alloc(4096);

/** Reading from the start gets the new value, and tells sysfs that the event was seen. */
function show() {
  const length = readSync(fd, buffer, 0, buffer.length, 0);
  console.log(`${path} is ${buffer.toString('utf8', 0, length).trim()}`);
}

Reactor.current().register(fd, OP_PRIORITY, show);
show();
