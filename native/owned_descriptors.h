// The descriptors that one thread's channels own, so that they are closed however the thread ends.
#pragma once

#include <cstdint>
#include <vector>

namespace nio {

class OwnedDescriptors {
 public:
  // Takes the result of a call that makes a descriptor, and returns it.
  int Own(int fd);
  bool Owns(int fd) const;

  // Owns a descriptor from elsewhere, and makes it non-blocking and close-on-exec.
  // With `restore`, its blocking mode is put back when it leaves. EEXIST: it is owned already.
  int Adopt(int fd, bool restore);

  // EBADF: it is not owned.
  int Release(int fd);
  int Close(int fd);
  void CloseAll();

 private:
  enum class Entry : uint8_t { kNone, kOwned, kWasBlocking, kWasNonBlocking };
  void RestoreBlocking(int fd);

  std::vector<Entry> entries_;
};

// Returns 1 if it was blocking before.
int SetBlocking(int fd, bool blocking);

}  // namespace nio
