import { networkInterfaces } from 'node:os';
import { Selector } from 'nio-selector';

const probe = Selector.open();
probe.close();

export const isEpoll = probe.backend === 'epoll';
export const isLinux = process.platform === 'linux';
export const hasIpv6 = Object.values(networkInterfaces())
  .flat()
  .some(({ address }) => address === '::1');
