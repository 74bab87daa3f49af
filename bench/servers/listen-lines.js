// Answers each line with itself, through a pipeline.
import { lines, listen, pipeline } from 'nio-selector';
import { announce } from './announce.js';

const handler = pipeline()
  .add(lines())
  .handle({
    data(connection, line) {
      connection.write(line);
    },
  });
announce((await listen({ port: 0 }, handler)).address());
