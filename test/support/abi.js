// The numbers and layouts of the kernel that is really there. Under the stand-in that is Linux.
import { hasLinuxTools } from './platform.js';

export const abi = hasLinuxTools
  ? {
      SOL_SOCKET: 1,
      SO_KEEPALIVE: 9,
      SO_TYPE: 3,
      SO_RCVTIMEO: 20,
      IP_RECVTTL: 12,
      IP_TTL_MESSAGE: 2,
      IPPROTO_IPV6: 41,
      IPV6_RECVPKTINFO: 49,
      FIONREAD: 0x541b,
      TIOCGWINSZ: 0x5413,
      TIOCSWINSZ: 0x5414,
    }
  : {
      SOL_SOCKET: 0xffff,
      SO_KEEPALIVE: 8,
      SO_TYPE: 0x1008,
      SO_RCVTIMEO: 0x1006,
      IP_RECVTTL: 24,
      IP_TTL_MESSAGE: 24,
      IPPROTO_IPV6: 41,
      IPV6_RECVPKTINFO: 61,
      FIONREAD: 0x4004667f,
      TIOCGWINSZ: 0x40087468,
      TIOCSWINSZ: 0x80087467,
    };

export const [AF_UNIX, AF_INET, SCM_RIGHTS] = [1, 2, 1];

function sockaddr(family, rest) {
  const start = hasLinuxTools ? [family, 0] : [rest.length + 2, family];
  return Buffer.from([...start, ...rest]);
}

export const loopbackAt = (port) =>
  sockaddr(AF_INET, [port >> 8, port & 255, 127, 0, 0, 1, ...Buffer.alloc(8)]);
export const pathAt = (path) => sockaddr(AF_UNIX, Buffer.from(`${path}\0`));
export const portIn = (address) => address.readUInt16BE(2);
