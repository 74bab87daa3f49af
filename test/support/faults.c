// A library to preload, which makes the addon's system calls fail. Node's own calls are left alone.
//
//   FAULTS       such as ",recv=4,send=0,": each call with its errno. 0 makes the transfer short.
//   FAULT_ODDS   one call in this many fails
//   FAULT_AFTER  how many of those calls to let through first
//
// At exit it prints "injected" and the calls that it did fail.
#define _GNU_SOURCE  // NOLINT(bugprone-reserved-identifier)
#include <dlfcn.h>
#include <errno.h>
#include <fnmatch.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <sys/uio.h>

// NOLINTBEGIN(concurrency-mt-unsafe, bugprone-macro-parentheses, performance-no-int-to-ptr)
enum { kNone = -1, kShort = 0, kEpollAdd = 1, kMaxFaults = 1024 };

static atomic_uint calls;
static atomic_bool injected[kMaxFaults];  // By the call's place in FAULTS.

static unsigned Setting(const char* name, unsigned fallback) {
  const char* text = getenv(name);
  return text ? (unsigned)atoi(text) : fallback;
}

// node-gyp names it nio_selector.node, and a prebuild is nio-selector[.libc].node. Only the file's
// own name counts, since Node itself may be in a folder that is named after the project.
static int IsAddon(const char* path) {
  const char* slash = strrchr(path, '/');
  return fnmatch("nio[-_]selector*.node", slash ? slash + 1 : path, 0) == 0;
}

static int FaultFor(const char* pattern, void* caller) {
  const char* faults = getenv("FAULTS");
  const char* entry = faults ? strstr(faults, pattern) : NULL;
  Dl_info module;
  if (!entry || !dladdr(caller, &module) || !IsAddon(module.dli_fname)) return kNone;
  const unsigned count = calls++;
  if (count < Setting("FAULT_AFTER", 0)) return kNone;
  if (((count * 2654435761U) >> 16) % Setting("FAULT_ODDS", 1) != 0) return kNone;
  injected[(entry - faults) % kMaxFaults] = 1;
  return atoi(entry + strlen(pattern));
}

__attribute__((destructor)) static void Report(void) {
  const char* faults = getenv("FAULTS");
  for (int at = 0; faults && at < kMaxFaults; at++) {
    if (injected[at])
      dprintf(1, "injected %.*s\n", (int)strcspn(faults + at + 1, "="), faults + at + 1);
  }
}

// Every argument of these calls travels in an integer register, so one signature serves them all.
typedef long (*Call)(long, long, long, long, long, long);

// Its first two fields are all that is needed of a msghdr's vectors.
struct Message {
  long name_and_length[2];
  struct iovec* vectors;
  size_t count;
};

#define WRAP(symbol, name, applies, on_fault, shorten)                                          \
  long Wrap_##symbol(long a, long b, long c, long d, long e, long f) __asm__(#symbol);          \
  long Wrap_##symbol(long a, long b, long c, long d, long e, long f) {                          \
    static _Atomic(Call) real;                                                                  \
    if (!real) real = (Call)dlsym(RTLD_NEXT, #symbol);                                          \
    const int fault = (applies) ? FaultFor("," #name "=", __builtin_return_address(0)) : kNone; \
    if (fault == kShort) {                                                                      \
      shorten;                                                                                  \
    } else if (fault != kNone) {                                                                \
      on_fault;                                                                                 \
      errno = fault;                                                                            \
      return -1;                                                                                \
    }                                                                                           \
    return real(a, b, c, d, e, f);                                                              \
  }
#define PLAIN(symbol, name) WRAP(symbol, name, 1, , )

// No kernel moves a part of a datagram.
static int IsStream(long fd) {
  enum { kSocketLevel = 1, kType = 3, kStream = 1 };
  int type = 0;
  unsigned size = sizeof type;
  ((Call)dlsym(RTLD_NEXT, "getsockopt"))(fd, kSocketLevel, kType, (long)&type, (long)&size, 0);
  return type == kStream;
}

static void ShortenMessage(long fd, struct Message* message) {
  if (!IsStream(fd)) return;
  message->count = (message->count + 1) / 2;
  struct iovec* last = &message->vectors[message->count - 1];
  last->iov_len = (last->iov_len + 1) / 2;
}

static long KeepHalfOfFirst(struct iovec* vectors) {
  vectors->iov_len = (vectors->iov_len + 1) / 2;
  return 1;
}

WRAP(read, read, 1, , c = (c + 1) / 2)
WRAP(write, write, 1, , c = c == 8 ? c : (c + 1) / 2)  // An eventfd takes eight bytes or none.
WRAP(recv, recv, 1, , c = (c + 1) / 2)
WRAP(send, send, 1, , c = (c + 1) / 2)
WRAP(readv, readv, 1, , c = (c + 1) / 2)
WRAP(writev, writev, 1, , c = (c + 1) / 2)
WRAP(pwritev, pwritev, 1, , c = KeepHalfOfFirst((struct iovec*)b))
WRAP(pwritev64, pwritev, 1, , c = KeepHalfOfFirst((struct iovec*)b))
WRAP(sendmsg, sendmsg, 1, , ShortenMessage(a, (struct Message*)b))
WRAP(recvmsg, recvmsg, 1, , ShortenMessage(a, (struct Message*)b))
WRAP(sendfile, sendfile, 1, , d = (d + 1) / 2)
WRAP(sendfile64, sendfile, 1, , d = (d + 1) / 2)
// An interrupted attempt goes on, and an interrupted close has closed.
WRAP(connect, connect, 1,
     if (fault == EINTR && (int)real(a, b, c, d, e, f) < 0 && errno != EINPROGRESS) return -1, )
WRAP(close, close, 1, real(a, b, c, d, e, f), )
// Only adding allocates.
WRAP(epoll_ctl, epoll_ctl, (int)b == kEpollAdd, , )
PLAIN(preadv, preadv)
PLAIN(preadv64, preadv)
PLAIN(recvfrom, recvfrom)
PLAIN(sendto, sendto)
PLAIN(accept, accept)
PLAIN(accept4, accept)
PLAIN(socket, socket)
PLAIN(socketpair, socketpair)
WRAP(recvmmsg, recvmmsg, 1, , c = (c + 1) / 2)
WRAP(sendmmsg, sendmmsg, 1, , c = (c + 1) / 2)
PLAIN(bind, bind)
PLAIN(setsockopt, setsockopt)
PLAIN(getsockopt, getsockopt)
PLAIN(ioctl, ioctl)
PLAIN(mmap, mmap)
PLAIN(mmap64, mmap)
PLAIN(mprotect, mprotect)
PLAIN(dup2, dup2)
PLAIN(fcntl, fcntl)
PLAIN(fcntl64, fcntl)
PLAIN(poll, poll)
PLAIN(shutdown, shutdown)
PLAIN(getsockname, getsockname)
PLAIN(open, open)
PLAIN(open64, open)
PLAIN(pipe, pipe)
PLAIN(pipe2, pipe)
PLAIN(flock, flock)
PLAIN(grantpt, grantpt)
PLAIN(unlockpt, unlockpt)
PLAIN(ptsname_r, ptsname_r)
PLAIN(tcflush, tcflush)
PLAIN(pthread_create, pthread_create)
PLAIN(eventfd, eventfd)
PLAIN(epoll_create1, epoll_create1)
PLAIN(epoll_wait, epoll_wait)

// The addon makes preadv2 and pwritev2 by number.
long Wrap_syscall(long number, long a, long b, long c, long d, long e, long f) __asm__("syscall");
long Wrap_syscall(long number, long a, long b, long c, long d, long e, long f) {
  static _Atomic(long (*)(long, ...)) real;
  if (!real) real = (long (*)(long, ...))dlsym(RTLD_NEXT, "syscall");
  const char* name = number == SYS_preadv2    ? ",preadv2="
                     : number == SYS_pwritev2 ? ",pwritev2="
                                              : NULL;
  const int fault = name ? FaultFor(name, __builtin_return_address(0)) : kNone;
  if (fault <= kShort) return real(number, a, b, c, d, e, f);
  errno = fault;
  return -1;
}
// NOLINTEND(concurrency-mt-unsafe, bugprone-macro-parentheses, performance-no-int-to-ptr)
