// A ReactorGroup. The arguments are the number of threads, and the steps to compute for a message.
import { ReactorGroup } from 'nio-selector';
import { announce } from './announce.js';

const [threads = 1, steps = 0] = process.argv.slice(2).map(Number);
const handler = new URL('./computing-handler.js', import.meta.url);
const group = await ReactorGroup.open({ threads, handler, data: steps });
announce((await group.listen({ port: 0 })).address());
