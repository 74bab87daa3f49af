// Answers each line with itself, through split2. Corking makes one system call of a chunk's answers.
import split2 from 'split2';
import { serveWithNet } from './net-server.js';

serveWithNet((socket) => {
  const splitter = socket.pipe(split2());
  const uncork = () => socket.uncork();
  socket.on('drain', () => splitter.resume());
  splitter.on('data', (/** @type {string} */ line) => {
    if (!socket.writableCorked) {
      socket.cork();
      process.nextTick(uncork);
    }
    if (!socket.write(line + '\n')) splitter.pause();
  });
});
