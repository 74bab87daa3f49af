import { networkInterfaces } from 'node:os';
import { Selector } from 'nio-selector';

const probe = Selector.open();
probe.close();

export const isEpoll = probe.backend === 'epoll';
export const isLinux = process.platform === 'linux';
export const hasIpv6 = Object.values(networkInterfaces())
  .flat()
  .some(({ address }) => address === '::1');

/** A sanitizer's runtime takes time and memory of its own. */
export const isSanitized = process.env.NIO_SELECTOR_VARIANT === 'asan';
