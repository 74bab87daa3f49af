// Terminals. Each rule names its function in XNU.
#include <linux/major.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include <map>
#include <mutex>
#include <optional>

#include "calls.h"
#include "inspect.h"

namespace darwin {
namespace {

// By device, as they were when last asked for.
std::mutex modes_mutex;
std::map<dev_t, termios> modes;

dev_t DeviceOf(int fd) {
  struct stat file {};
  return fstat(fd, &file) == 0 && S_ISCHR(file.st_mode) ? file.st_rdev : 0;
}

std::optional<unsigned> PtyNumber(int master) {
  unsigned number = 0;
  if (IsMaster(master) && ioctl(master, TIOCGPTN, &number) == 0) return number;
  return std::nullopt;
}

}  // namespace

bool IsMaster(int fd) { return DeviceOf(fd) == makedev(TTYAUX_MAJOR, 2); }

int MasterOf(int fd) {
  const dev_t slave = DeviceOf(fd);
  if (major(slave) != UNIX98_PTY_SLAVE_MAJOR) return -1;
  for (const int other : inspect::OpenDescriptors()) {
    if (PtyNumber(other) == minor(slave)) return other;
  }
  return -1;
}

// ptsclose, ttyclose: the last close of a slave throws away what its master has not read.
void DiscardIfSlaveClosed(int master) {
  if (inspect::Events(master) & POLLHUP) tcflush(master, TCIFLUSH);
}

// ttioctl_locked: a terminal that has hung up still has its settings, where Linux says EIO.
int tcgetattr(int fd, termios* mode) {
  const int result = host::tcgetattr(fd, mode);
  if (result < 0 && errno != EIO) return result;
  const std::lock_guard<std::mutex> lock(modes_mutex);
  termios& known = modes[DeviceOf(fd)];
  if (result == 0) known = *mode;
  *mode = known;
  return 0;
}

int isatty(int fd) {
  termios mode{};
  return darwin::tcgetattr(fd, &mode) == 0 ? 1 : 0;
}

}  // namespace darwin
