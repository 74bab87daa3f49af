// The macOS side of native/system_bsd.cc, built on Linux. The functions here have the names and the
// manners of macOS's, and hide the C library's from that file because they are in its namespace.
#include <fcntl.h>
#include <linux/sockios.h>
#include <sys/ioctl.h>
#include <sys/sendfile.h>
#include <sys/uio.h>

#include "../../native/rights.h"
#include "../../native/system.h"

namespace nio::system {
namespace {

constexpr int SO_NWRITE = 0x1024;

int getsockopt(int fd, int level, int name, void* value, socklen_t* size) {
  if (level == SOL_SOCKET && name == SO_NWRITE) return ioctl(fd, SIOCOUTQ, value);
  return ::getsockopt(fd, level, name, value, size);
}

// A length of 0 means "all". A full socket is a failure, which still leaves the count in `length`.
int sendfile(int file, int target, off_t position, off_t* length, void* /*headers*/,
             int /*flags*/) {
  const off_t wanted = *length == 0 ? INT32_MAX : *length;
  *length = 0;
  int type = 0;
  socklen_t size = sizeof type;
  if (::getsockopt(target, SOL_SOCKET, SO_TYPE, &type, &size) < 0) return -1;
  if (type != SOCK_STREAM) {
    errno = EINVAL;
    return -1;
  }
  while (*length < wanted) {
    const ssize_t sent = ::sendfile(target, file, &position, wanted - *length);
    if (sent <= 0) return static_cast<int>(sent);
    *length += sent;
  }
  return 0;
}

}  // namespace
}  // namespace nio::system

// The system's headers are already in, so only our own code sees this.
#define __APPLE__                      // NOLINT(bugprone-reserved-identifier)
#include "../../native/system_bsd.cc"  // NOLINT(bugprone-suspicious-include)
