#include "terminal_mode.h"

#include <pthread.h>
#include <sys/ioctl.h>

#include <algorithm>
#include <csignal>

#include "descriptor.h"

namespace nio::terminal {

int GetMode(int fd, Mode& mode) {
  if (const int result = GetLine(fd, mode); result < 0) return result;
  winsize size{};
  if (ioctl(fd, TIOCGWINSZ, &size) < 0) return -errno;
  mode[kRows] = size.ws_row;
  mode[kColumns] = size.ws_col;
  return 0;
}

int SetMode(int fd, const Mode& mode) {
  Mode now{};
  if (const int result = GetMode(fd, now); result < 0) return result;
  if (!std::equal(now.begin(), now.begin() + kRows, mode.begin())) {
    if (const int result = SetLine(fd, mode); result < 0) return result;
  }
  if (now[kRows] == mode[kRows] && now[kColumns] == mode[kColumns]) return 0;
  winsize size{};  // Its size in pixels is no longer known.
  size.ws_row = mode[kRows];
  size.ws_col = mode[kColumns];
  return Retrying([&] { return ioctl(fd, TIOCSWINSZ, &size); });
}

void Undo::Apply(int fd) const {
  Mode mode{};
  if (changed == Mode{} || GetMode(fd, mode) < 0) return;
  for (size_t field = 0; field < mode.size(); field++) {
    mode[field] = (mode[field] & ~changed[field]) | (original[field] & changed[field]);
  }
  // A job in the background would be stopped for this, in the middle of a close or an exit.
  sigset_t stop;
  sigset_t before;
  sigemptyset(&stop);
  sigaddset(&stop, SIGTTOU);
  pthread_sigmask(SIG_BLOCK, &stop, &before);
  SetMode(fd, mode);
  pthread_sigmask(SIG_SETMASK, &before, nullptr);
}

}  // namespace nio::terminal
