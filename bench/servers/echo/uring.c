#include "uring.h"

#include <err.h>
#include <stdint.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

#if __has_include(<linux/io_uring.h>)
#include <linux/io_uring.h>
#endif

#ifdef IORING_SETUP_DEFER_TASKRUN

enum { ENTRIES = 1024 };

static struct io_uring_params layout;
static char* queues;
static struct io_uring_sqe* submissions;
static unsigned ring;

static unsigned* word(unsigned offset) { return (unsigned*)(queues + offset); }

static void* map(int fd, size_t size, long offset) {
  void* start = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_POPULATE, fd, offset);
  if (start == MAP_FAILED) err(1, "mmap");
  return start;
}

void open_uring(void) {
  layout.flags = IORING_SETUP_SUBMIT_ALL | IORING_SETUP_SINGLE_ISSUER | IORING_SETUP_DEFER_TASKRUN;
  int fd = (int)syscall(SYS_io_uring_setup, ENTRIES, &layout);
  if (fd < 0) err(1, "io_uring_setup");
  queues = map(fd, layout.sq_off.array + ENTRIES * sizeof(unsigned), IORING_OFF_SQ_RING);
  submissions = map(fd, ENTRIES * sizeof *submissions, IORING_OFF_SQES);
  for (unsigned i = 0; i < ENTRIES; i++) word(layout.sq_off.array)[i] = i;
  struct io_uring_rsrc_update update = {.offset = -1U, .data = fd};
  if (syscall(SYS_io_uring_register, fd, IORING_REGISTER_RING_FDS, &update, 1) < 0) {
    err(1, "io_uring_register");
  }
  ring = update.offset;
}

// The kernel touches the queues only inside the call, so they need no barriers.
static void run(int opcode, unsigned flags, struct transfer* transfers, int count) {
  unsigned* tail = word(layout.sq_off.tail);
  for (int i = 0; i < count; i++) {
    submissions[(*tail)++ % ENTRIES] = (struct io_uring_sqe){.opcode = opcode,
                                                             .fd = transfers[i].fd,
                                                             .addr = (uintptr_t)transfers[i].bytes,
                                                             .len = transfers[i].length,
                                                             .msg_flags = flags | MSG_DONTWAIT,
                                                             .user_data = i};
  }
  unsigned how = IORING_ENTER_GETEVENTS | IORING_ENTER_REGISTERED_RING;
  if (count > 0 && syscall(SYS_io_uring_enter, ring, count, count, how, NULL, 0L) != count) {
    err(1, "io_uring_enter");
  }
  const struct io_uring_cqe* completions = (struct io_uring_cqe*)(queues + layout.cq_off.cqes);
  unsigned* head = word(layout.cq_off.head);
  if (*word(layout.cq_off.tail) - *head != (unsigned)count) errx(1, "a result is missing");
  for (int i = 0; i < count; i++) {
    const struct io_uring_cqe* done = &completions[(*head)++ & (layout.cq_entries - 1)];
    transfers[done->user_data].length = done->res;
  }
}

void receive_each(struct transfer* transfers, int count) {
  run(IORING_OP_RECV, 0, transfers, count);
}

void send_each(struct transfer* transfers, int count) {
  run(IORING_OP_SEND, MSG_NOSIGNAL, transfers, count);
}

#else

void open_uring(void) { errx(1, "the headers are older than Linux 6.1"); }
void receive_each(struct transfer* transfers __attribute__((unused)), int count) { _exit(count); }
void send_each(struct transfer* transfers __attribute__((unused)), int count) { _exit(count); }

#endif
