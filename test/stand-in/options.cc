// Socket options. Each rule names its function in XNU.
#include <algorithm>
#include <cstring>
#include <fstream>

#include "calls.h"
#include "inspect.h"

namespace darwin {
namespace {

constexpr int kTicksInASecond = 100;
constexpr int kMaxBuffer = 8 << 20;
constexpr int kUdpSendBuffer = 9216;
constexpr int kUnixDatagramSendBuffer = 2048;

// Read as the addon loads, since no file can be opened at the descriptor limit.
const int kUntouchedSendBuffer = [] {
  int size = 0;
  std::ifstream("/proc/sys/net/core/wmem_default") >> size;
  return size;
}();

bool IsBuffer(int level, int name) {
  return level == SOL_SOCKET && (name == SO_SNDBUF || name == SO_RCVBUF);
}

// ip6_ctloutput: an IPv6 socket has no options at IPv4's level, even while it carries IPv4.
bool IsWrongLevel(int fd, int level) {
  return level == IPPROTO_IP && inspect::Domain(fd) == AF_INET6;
}

int LinuxName(int level, int name) {
  if (level == IPPROTO_TCP && name == TCP_KEEPALIVE) return TCP_KEEPIDLE;
  return level == SOL_SOCKET && name == SO_LINGER_SEC ? SO_LINGER : name;
}

// sosetoptlock keeps the time as a short that counts ticks. What has overflowed is no time at all.
int SetLinger(int fd, int name, linger value) {
  const int ticks = name == SO_LINGER_SEC ? value.l_linger * kTicksInASecond : value.l_linger;
  value.l_linger = std::max<int>(static_cast<int16_t>(ticks), 0) / kTicksInASecond;
  return host::setsockopt(fd, SOL_SOCKET, SO_LINGER, &value, sizeof value);
}

// A value that is given by number may have any alignment.
template <typename Value>
Value Read(const void* bytes) {
  Value value;
  std::memcpy(&value, bytes, sizeof value);
  return value;
}

// sooptcopyout stores as much as there is room for.
int Answer(void* value, socklen_t* size, int answer) {
  *size = std::min<socklen_t>(*size, sizeof answer);
  std::memcpy(value, &answer, *size);
  return 0;
}

ucred PeerOf(int fd) {
  ucred peer{};
  socklen_t size = sizeof peer;
  host::getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &size);
  return peer;
}

}  // namespace

// udp_attach, unp_attach: a datagram socket starts with a small send buffer.
size_t DatagramLimit(int fd) {
  const int size = inspect::Option(fd, SO_SNDBUF);
  if (size != kUntouchedSendBuffer) return size / 2;
  return inspect::Domain(fd) == AF_UNIX ? kUnixDatagramSendBuffer : kUdpSendBuffer;
}

int setsockopt(int fd, int level, int name, const void* value, socklen_t size) {
  // sosetoptlock: a socket that is shut both ways takes no more options.
  if (inspect::IsOver(fd) || IsWrongLevel(fd, level)) return Fail(EINVAL);
  // sooptcopyin: a value must be whole.
  const bool is_linger = level == SOL_SOCKET && LinuxName(level, name) == SO_LINGER;
  if (level == SOL_SOCKET && size < (is_linger ? sizeof(linger) : sizeof(int))) return Fail(EINVAL);
  if (IsAboutGroups(level, name)) return SetGroupOption(fd, level, name, value, size);
  if (level == SOL_SOCKET && name == SO_NOSIGPIPE) return 0;  // Node ignores the signal.
  if (is_linger) return SetLinger(fd, name, Read<linger>(value));
  if (IsBuffer(level, name)) {
    // sosetoptlock refuses a size of 0, and sbreserve one over the limit. Linux takes the nearest.
    if (Read<int>(value) < 1) return Fail(EINVAL);
    if (Read<int>(value) > kMaxBuffer) return Fail(ENOBUFS);
  }
  return host::setsockopt(fd, level, LinuxName(level, name), value, size);
}

int getsockopt(int fd, int level, int name, void* value, socklen_t* size) {
  if (IsWrongLevel(fd, level)) return Fail(EINVAL);
  // uipc_ctloutput asks the peer's socket for its process, so there must still be one.
  if (level == SOL_LOCAL && name == LOCAL_PEERPID && inspect::Domain(fd) == AF_UNIX) {
    return inspect::IsOver(fd) ? Fail(ENOTCONN) : Answer(value, size, PeerOf(fd).pid);
  }
  if (level == SOL_SOCKET && inspect::Domain(fd) >= 0) {
    // sogetoptlock has no case for this one.
    if (name == SO_ACCEPTCONN) return Fail(ENOPROTOOPT);
    // uipc_send puts the bytes straight in the peer's buffer, so none is ever unsent.
    if (name == SO_NWRITE) {
      return Answer(value, size, inspect::Domain(fd) == AF_UNIX ? 0 : inspect::Unsent(fd));
    }
    if (name == SO_SNDBUF && inspect::IsDatagram(fd)) {
      return Answer(value, size, static_cast<int>(DatagramLimit(fd)));
    }
    // sbreserve keeps the size that it is given, which Linux doubles.
    if (IsBuffer(level, name)) return Answer(value, size, inspect::Option(fd, name) / 2);
  }
  return host::getsockopt(fd, level, LinuxName(level, name), value, size);
}

}  // namespace darwin

// uipc_ctloutput, for LOCAL_PEERCRED: only a stream that has connected has them.
int getpeereid(int fd, uid_t* user, gid_t* group) {
  if (!inspect::IsStream(fd)) return darwin::Fail(EINVAL);
  if (inspect::IsFresh(fd)) return darwin::Fail(ENOTCONN);
  const ucred peer = darwin::PeerOf(fd);
  *user = peer.uid;
  *group = peer.gid;
  return 0;
}
