import type { EventLoop } from '../reactor/event-loop.js';
import { plainCalls, type BatchCalls } from './batch-calls.js';
import { ReadBatch } from './read-batch.js';
import { WriteBatch } from './write-batch.js';

/** One reactor's reads and writes for a round, with the memory that they go through. */
export class Batch {
  readonly loop: EventLoop;
  readonly calls: BatchCalls = plainCalls;
  readonly reads: ReadBatch;
  readonly writes: WriteBatch;

  constructor(loop: EventLoop) {
    this.loop = loop;
    this.reads = new ReadBatch(loop, this.calls);
    this.writes = new WriteBatch(loop, this.calls);
  }
}
