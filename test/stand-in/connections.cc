// Making, naming, connecting and shutting down sockets. Each rule names its function in XNU.
#include <sys/syscall.h>
#include <sys/un.h>
#include <sys/wait.h>

#include <algorithm>
#include <cstddef>

#include "calls.h"
#include "inspect.h"

namespace darwin {
namespace {

constexpr int kMaxBacklog = 128;
constexpr int kUnixStreamBuffer = 8192;
constexpr size_t kPathSize = 104;

// unp_attach: a Unix stream holds 8 KB.
int Sized(int fd) {
  if (fd >= 0 && inspect::Domain(fd) == AF_UNIX && inspect::IsStream(fd)) {
    host::setsockopt(fd, SOL_SOCKET, SO_SNDBUF, &kUnixStreamBuffer, sizeof kUnixStreamBuffer);
  }
  return fd;
}

// socreate_internal: none of Linux's own domains is there, a type has no flags in it, and no
// protocol is of the type SEQPACKET. Returns 0 or an errno.
int CheckKind(int domain, int type) {
  if (domain != AF_UNIX && domain != AF_INET && domain != AF_INET6) return EAFNOSUPPORT;
  return type == SOCK_STREAM || type == SOCK_DGRAM || type == SOCK_RAW ? 0 : EPROTONOSUPPORT;
}

// unp_bind, unp_connect: a name is always a file's. Returns 0 or an errno.
int CheckPath(const sockaddr* address, socklen_t size) {
  if (address->sa_family != AF_UNIX) return 0;
  if (size > offsetof(sockaddr_un, sun_path) + kPathSize) return ENAMETOOLONG;
  return reinterpret_cast<const sockaddr_un*>(address)->sun_path[0] == '\0' ? ENOENT : 0;
}

// in_pcbbind: an address must be an interface's own, and of 127/8 loopback has only the first.
bool IsSpareLoopback(const sockaddr* address) {
  uint32_t host = 0;
  if (address->sa_family == AF_INET) {
    host = ntohl(reinterpret_cast<const sockaddr_in*>(address)->sin_addr.s_addr);
  } else if (address->sa_family == AF_INET6) {
    const in6_addr& ip = reinterpret_cast<const sockaddr_in6*>(address)->sin6_addr;
    if (IN6_IS_ADDR_V4MAPPED(&ip)) host = ntohl(ip.s6_addr32[3]);
  }
  return host >> 24 == IN_LOOPBACKNET && host != INADDR_LOOPBACK;
}

// An injected EMFILE is not the kernel's, and drops nobody.
bool IsTableFull(int fd) {
  const long spare = syscall(SYS_dup, fd);
  if (spare >= 0) syscall(SYS_close, spare);
  errno = EMFILE;
  return spare < 0;
}

// accept_nocancel takes the client off the queue first, and closes it if no descriptor is free.
// Linux leaves it there, so a child that has a table of its own does the closing.
void DropOneClient(int listener) {
  if (!(inspect::Events(listener) & POLLIN)) return;
  const auto child = static_cast<pid_t>(syscall(SYS_clone, 0L, 0L, 0L, 0L, 0L));
  if (child == 0) {
    syscall(SYS_close, listener == 0 ? 1 : 0);
    syscall(SYS_accept4, listener, nullptr, nullptr, 0);
    syscall(SYS_exit_group, 0);
  }
  while (child > 0 && waitpid(child, nullptr, __WCLONE) < 0 && errno == EINTR) {
  }
}

}  // namespace

int socket(int domain, int type, int protocol) {
  if (const int error = CheckKind(domain, type)) return Fail(error);
  return Sized(host::socket(domain, type, protocol));
}

int socketpair(int domain, int type, int protocol, int* ends) {
  if (const int error = CheckKind(domain, type)) return Fail(error);
  if (host::socketpair(domain, type, protocol, ends) < 0) return -1;
  std::for_each(ends, ends + 2, Sized);
  return 0;
}

int bind(int fd, const sockaddr* address, socklen_t size) {
  if (const int error = CheckPath(address, size)) return Fail(error);
  return IsSpareLoopback(address) ? Fail(EADDRNOTAVAIL) : host::bind(fd, address, size);
}

// sonewconn_internal: `backlog` clients wait, and 128 at most. Linux lets one more in.
int listen(int fd, int backlog) {
  return host::listen(fd, (backlog <= 0 ? kMaxBacklog : std::min(backlog, kMaxBacklog)) - 1);
}

int accept(int fd, sockaddr* peer, socklen_t* size) {
  const int client = host::accept(fd, peer, size);
  if (client < 0 && errno == EMFILE && IsTableFull(fd)) {
    DropOneClient(fd);
    return Fail(EMFILE);
  }
  if (client < 0) return -1;
  // accept_nocancel: the client gets the listener's mode.
  fcntl(client, F_SETFL, fcntl(fd, F_GETFL));
  // tcp6_usr_accept gives no address for a client that has reset, where tcp_usr_accept does.
  if (size && inspect::Domain(client) == AF_INET6 && inspect::IsOver(client)) *size = 0;
  return Sized(client);
}

int connect(int fd, const sockaddr* address, socklen_t size) {
  if (const int error = CheckPath(address, size)) return Fail(error);
  if (inspect::IsDatagram(fd)) return ConnectDatagrams(fd, address, size);
  if (address->sa_family != AF_UNIX) return host::connect(fd, address, size);
  // unp_connect: a full backlog is a refusal, at once, even for a socket that blocks.
  const int flags = fcntl(fd, F_GETFL);
  fcntl(fd, F_SETFL, flags | O_NONBLOCK);
  const int error = host::connect(fd, address, size) < 0 ? errno : 0;
  fcntl(fd, F_SETFL, flags);
  return error == 0 ? 0 : Fail(error == EAGAIN ? ECONNREFUSED : error);
}

// soshutdownlock_final: a direction that is already shut can't be shut again.
int shutdown(int fd, int how) {
  const bool is_shut = inspect::IsOver(fd) || (how != SHUT_WR && inspect::IsInputOver(fd));
  return is_shut ? Fail(ENOTCONN) : host::shutdown(fd, how);
}

// in6_sin_2_v4mapsin6: an IPv6 socket that is bound to IPv4's wildcard reports IPv6's.
int getsockname(int fd, sockaddr* local, socklen_t* size) {
  if (host::getsockname(fd, local, size) < 0) return -1;
  if (local->sa_family != AF_INET6) return 0;
  in6_addr& ip = reinterpret_cast<sockaddr_in6*>(local)->sin6_addr;
  if (IN6_IS_ADDR_V4MAPPED(&ip) && ip.s6_addr32[3] == INADDR_ANY) ip = in6addr_any;
  return 0;
}

// getpeername: a socket that is shut both ways has no peer to name.
int getpeername(int fd, sockaddr* peer, socklen_t* size) {
  return inspect::IsOver(fd) ? Fail(EINVAL) : host::getpeername(fd, peer, size);
}

}  // namespace darwin
