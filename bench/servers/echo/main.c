// An echo server on epoll. It answers each read at once, or with the argument "batched" does all of
// a round's reads and then all of its writes. With "io_uring" each of those is one system call, and
// a further argument makes it only find out whether it could.
#define _GNU_SOURCE  // NOLINT(bugprone-reserved-identifier): the C library's switch for accept4.
#include <err.h>
#include <errno.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <unistd.h>

#include "uring.h"

enum { MAX_EVENTS = 1024, READ_SIZE = 64 * 1024, MAX_FD = 64 * 1024, BACKLOG = 4096 };
// The extra cache line keeps the slots' first bytes out of each other's place in the cache.
enum { SLOT_SIZE = READ_SIZE + 64, MIN_FOR_URING = 8 };
enum mode { PLAIN, BATCHED, URING };

// What a full socket did not take. Its connection is not read until this has gone.
struct unsent {
  char* bytes;
  long length, sent;
};

static int poller;
static struct unsent unsent[MAX_FD];

static void watch(int operation, int fd, unsigned events) {
  struct epoll_event event = {.events = events, .data.fd = fd};
  if (epoll_ctl(poller, operation, fd, &event) < 0) err(1, "epoll_ctl");
}

static int open_listener(void) {
  struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
  socklen_t length = sizeof address;
  int fd = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK, 0);
  // Accepted sockets inherit TCP_NODELAY.
  if (fd < 0 || setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int)) < 0 ||
      bind(fd, (struct sockaddr*)&address, length) < 0 || listen(fd, BACKLOG) < 0 ||
      getsockname(fd, (struct sockaddr*)&address, &length) < 0) {
    err(1, "listen");
  }
  printf("listening on 127.0.0.1:%d\n", ntohs(address.sin_port));
  fflush(stdout);
  return fd;
}

static void accept_all(int listener) {
  for (int fd; (fd = accept4(listener, NULL, NULL, SOCK_NONBLOCK)) >= 0;) {
    if (fd >= MAX_FD) errx(1, "too many connections");
    watch(EPOLL_CTL_ADD, fd, EPOLLIN);
  }
}

// Returns how many bytes are done with. On a broken socket that is all, and the next read closes
// it.
static long send_some(int fd, const char* bytes, long length) {
  long sent = send(fd, bytes, length, MSG_NOSIGNAL);
  if (sent >= 0) return sent;
  return errno == EAGAIN ? 0 : length;
}

static void keep_unsent(struct transfer reply, long sent) {
  long left = reply.length - sent;
  if (left == 0) return;
  char* copy = malloc(left);
  if (!copy) err(1, "malloc");
  for (long i = 0; i < left; i++) copy[i] = reply.bytes[sent + i];
  unsent[reply.fd] = (struct unsent){copy, left, 0};
  watch(EPOLL_CTL_MOD, reply.fd, EPOLLOUT);
}

static void send_reply(struct transfer reply) {
  keep_unsent(reply, send_some(reply.fd, reply.bytes, reply.length));
}

static void send_unsent(int fd) {
  struct unsent* rest = &unsent[fd];
  rest->sent += send_some(fd, rest->bytes + rest->sent, rest->length - rest->sent);
  if (rest->sent < rest->length) return;
  free(rest->bytes);
  rest->bytes = NULL;
  watch(EPOLL_CTL_MOD, fd, EPOLLIN);
}

static struct transfer receive(int fd, char* into) {
  long length = recv(fd, into, READ_SIZE, 0);
  if (length == 0 || (length < 0 && errno != EAGAIN)) close(fd);
  return (struct transfer){fd, into, length};
}

// Makes the reads together, and then the writes.
static void echo_on_uring(struct transfer* reads, int count) {
  static struct transfer replies[MAX_EVENTS], writes[MAX_EVENTS];
  int due = 0;
  receive_each(reads, count);
  for (int i = 0; i < count; i++) {
    if (reads[i].length > 0) {
      replies[due] = writes[due] = reads[i];
      due++;
    } else if (reads[i].length != -EAGAIN) {
      close(reads[i].fd);
    }
  }
  send_each(writes, due);
  for (int i = 0; i < due; i++) {
    long sent = writes[i].length;
    if (sent >= 0 || sent == -EAGAIN) keep_unsent(replies[i], sent < 0 ? 0 : sent);
  }
}

static void serve_round(int listener, enum mode mode) {
  static struct epoll_event events[MAX_EVENTS];
  static struct transfer batch[MAX_EVENTS];
  static char arena[MAX_EVENTS * SLOT_SIZE];
  char* space = arena;
  int batched = 0;
  int ready = epoll_wait(poller, events, MAX_EVENTS, -1);
  if (mode == URING && ready < MIN_FOR_URING) mode = BATCHED;
  for (int i = 0; i < ready; i++) {
    int fd = events[i].data.fd;
    if (fd == listener) {
      accept_all(listener);
    } else if (unsent[fd].bytes) {
      send_unsent(fd);
    } else if (mode == URING) {
      batch[batched++] = (struct transfer){fd, space, READ_SIZE};
      space += SLOT_SIZE;
    } else {
      struct transfer reply = receive(fd, space);
      if (reply.length <= 0) continue;
      if (mode == BATCHED) {
        batch[batched++] = reply;
        space += reply.length;
      } else {
        send_reply(reply);
      }
    }
  }
  if (mode == URING) {
    echo_on_uring(batch, batched);
  } else {
    for (int i = 0; i < batched; i++) send_reply(batch[i]);
  }
}

int main(int count, char** arguments) {
  const char* name = count > 1 ? arguments[1] : "";
  enum mode mode = strcmp(name, "batched") == 0 ? BATCHED : PLAIN;
  if (strcmp(name, "io_uring") == 0) {
    mode = URING;
    open_uring();
    if (count > 2) return 0;
  }
  poller = epoll_create1(0);
  if (poller < 0) err(1, "epoll_create1");
  int listener = open_listener();
  watch(EPOLL_CTL_ADD, listener, EPOLLIN);
  for (;;) serve_round(listener, mode);
}
