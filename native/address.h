// A socket address, to and from the record in which it crosses to JavaScript.
//
// The record is the same on every system: the family, the length of the text, the port (big-endian)
// and the text, which is an IP literal or a path. lib/channels/address.ts is the other side.
#pragma once

#include <sys/socket.h>

#include "binding.h"

namespace nio {

constexpr int kNoFamily = 0;
constexpr int kUnix = 1;
constexpr int kIpv4 = 4;
constexpr int kIpv6 = 6;

// The system's AF_ constant for one of the families above.
int ToDomain(int family);

struct Address {
  // Both return 0 or a negative errno.
  int ReadFrom(Bytes record);
  int WriteTo(Bytes record) const;

  static bool Fits(Bytes record);
  sockaddr* get() { return reinterpret_cast<sockaddr*>(&storage); }

  sockaddr_storage storage{};
  socklen_t length = sizeof storage;
};

}  // namespace nio
