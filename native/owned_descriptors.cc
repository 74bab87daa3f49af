#include "owned_descriptors.h"

#include <fcntl.h>

#include "descriptor.h"

namespace nio {
namespace {

// libuv aborts when it closes a descriptor of its own that has the number 0, 1 or 2, and a stray
// console.log would write into a socket. So those numbers never become free.
int CloseStandard(int fd) {
  const Descriptor null(Retrying([] { return open("/dev/null", O_RDWR | O_CLOEXEC); }));
  if (!null.valid()) return OrErrno(close(fd));
  const int result = Retrying([&] { return dup2(null.get(), fd); });
  return result < 0 ? result : 0;
}

}  // namespace

int SetBlocking(int fd, bool blocking) {
  const int flags = OrErrno(fcntl(fd, F_GETFL));
  if (flags < 0) return flags;
  const int wanted = blocking ? flags & ~O_NONBLOCK : flags | O_NONBLOCK;
  if (wanted != flags && fcntl(fd, F_SETFL, wanted) < 0) return -errno;
  return flags & O_NONBLOCK ? 0 : 1;
}

int OwnedDescriptors::Own(int fd) {
  if (fd < 0) return fd;
  if (static_cast<size_t>(fd) >= entries_.size()) entries_.resize(static_cast<size_t>(fd) + 1);
  entries_[fd] = Entry::kOwned;
  return fd;
}

bool OwnedDescriptors::Owns(int fd) const {
  return fd >= 0 && static_cast<size_t>(fd) < entries_.size() && entries_[fd] != Entry::kNone;
}

int OwnedDescriptors::Adopt(int fd, bool restore) {
  if (Owns(fd)) return -EEXIST;
  const int was_blocking = SetBlocking(fd, false);
  if (was_blocking < 0) return was_blocking;
  if (fd > STDERR_FILENO) fcntl(fd, F_SETFD, FD_CLOEXEC);
  Own(fd);
  if (restore) entries_[fd] = was_blocking ? Entry::kWasBlocking : Entry::kWasNonBlocking;
  return 0;
}

int OwnedDescriptors::Release(int fd) {
  if (!Owns(fd)) return -EBADF;
  const Entry entry = std::exchange(entries_[fd], Entry::kNone);
  if (entry == Entry::kWasBlocking) RestoreBlocking(fd);
  if (entry == Entry::kWasNonBlocking) SetBlocking(fd, false);
  return 0;
}

// Standard input and output often share one mode. No call says so, but the change shows it, and
// then the duty to restore passes to the one that stays.
void OwnedDescriptors::RestoreBlocking(int fd) {
  std::vector<int> others;
  for (int other = 0; static_cast<size_t>(other) < entries_.size(); other++) {
    const bool adopted = entries_[other] > Entry::kOwned;
    if (adopted && (fcntl(other, F_GETFL) & O_NONBLOCK)) others.push_back(other);
  }
  SetBlocking(fd, true);
  for (const int other : others) {
    if (SetBlocking(other, false) == 1) entries_[other] = Entry::kWasBlocking;
  }
}

int OwnedDescriptors::Close(int fd) {
  if (const int result = Release(fd); result < 0) return result;
  if (fd <= STDERR_FILENO) return CloseStandard(fd);
  // The descriptor is gone even after EINTR, so a second close could hit another thread's file.
  const int result = OrErrno(close(fd));
  return result == -EINTR || result == -EINPROGRESS ? 0 : result;
}

void OwnedDescriptors::CloseAll() {
  for (size_t fd = 0; fd < entries_.size(); fd++) Close(static_cast<int>(fd));
}

}  // namespace nio
