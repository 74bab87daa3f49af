// The calls that differ between systems. system_linux.cc and system_bsd.cc implement them.
// Each new descriptor is non-blocking and close-on-exec. Failure is a negative errno.
#pragma once

#include <sys/socket.h>

#include <array>
#include <cstdint>

#include "descriptor.h"

namespace nio::system {

using Pair = std::array<int, 2>;

int Socket(int domain, int type);
int SocketPair(Pair& ends);
int Pipe(Pair& ends);
int Accept(int listener, sockaddr* peer, socklen_t* length);

// These two never raise SIGPIPE.
ssize_t Send(int fd, const void* data, size_t size);
ssize_t SendMessage(int fd, const msghdr& message);

// Descriptors that arrive are close-on-exec.
ssize_t ReceiveMessage(int fd, msghdr& message);

// Returns the bytes sent, which may be fewer than `count`.
int64_t SendFile(int target, int file, int64_t position, int64_t count);

// The bytes that a TCP peer has not yet acknowledged.
int UnsentBytes(int fd);

// 1 if the socket is listening.
int IsListening(int fd);

// Opens something that an eight-byte write to `sink` makes `source` readable on.
// `sink` stays empty where one descriptor does both jobs.
int OpenSignal(Descriptor& source, Descriptor& sink);

}  // namespace nio::system
