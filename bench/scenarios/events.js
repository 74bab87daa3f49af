import { findEpoll, HOW_TO_INSTALL } from '../peers.js';
import { afresh, probe } from '../probing.js';

const epoll = findEpoll();

/** @type {import('../model.js').Scenario} */
export const events = {
  name: 'events',
  title: 'Events from 256 descriptors that are always ready',
  baseline: 'npm epoll',
  contenders: [
    afresh('Reactor', (seconds) => probe('events.js', seconds)),
    {
      ...afresh('npm epoll', (seconds) => probe('events.js', seconds, epoll ?? 'epoll')),
      missing: epoll ? undefined : HOW_TO_INSTALL,
    },
  ],
  targets: [['Reactor', 'events', '>=', 200, 'npm epoll']],
};
