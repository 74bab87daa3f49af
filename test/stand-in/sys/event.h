// The part of macOS's kqueue(2) that stand_in.cc provides on Linux. The values are those of macOS.
#pragma once

#include <cstdint>
#include <ctime>

struct kevent {
  uintptr_t ident;
  int16_t filter;
  uint16_t flags;
  uint32_t fflags;
  intptr_t data;
  void* udata;
};

#define EVFILT_READ (-1)
#define EVFILT_WRITE (-2)
#define EVFILT_EXCEPT (-15)

#define EV_ADD 0x0001
#define EV_DELETE 0x0002
#define EV_ENABLE 0x0004
#define EV_DISABLE 0x0008
#define EV_ONESHOT 0x0010
#define EV_CLEAR 0x0020
#define EV_RECEIPT 0x0040
#define EV_ERROR 0x4000
#define EV_EOF 0x8000

#define NOTE_OOB 0x0002

#define EV_SET(target, ident_, filter_, flags_, fflags_, data_, udata_) \
  do {                                                                  \
    struct kevent* const filled = (target);                             \
    filled->ident = (ident_);                                           \
    filled->filter = (filter_);                                         \
    filled->flags = (flags_);                                           \
    filled->fflags = (fflags_);                                         \
    filled->data = (data_);                                             \
    filled->udata = (udata_);                                           \
  } while (0)

int kqueue();
int kevent(int queue, const struct kevent* changes, int change_count, struct kevent* events,
           int room, const timespec* timeout);
