// An echo server on epoll. It answers each read at once, or with the argument "batched" does all of
// a round's reads and then all of its writes.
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

enum { MAX_EVENTS = 1024, READ_SIZE = 64 * 1024, MAX_FD = 64 * 1024, BACKLOG = 4096 };

struct reply {
  int fd;
  char* bytes;
  long length;
};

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

static void send_reply(struct reply reply) {
  long sent = send_some(reply.fd, reply.bytes, reply.length);
  long left = reply.length - sent;
  if (left == 0) return;
  char* copy = malloc(left);
  if (!copy) err(1, "malloc");
  for (long i = 0; i < left; i++) copy[i] = reply.bytes[sent + i];
  unsent[reply.fd] = (struct unsent){copy, left, 0};
  watch(EPOLL_CTL_MOD, reply.fd, EPOLLOUT);
}

static void send_unsent(int fd) {
  struct unsent* rest = &unsent[fd];
  rest->sent += send_some(fd, rest->bytes + rest->sent, rest->length - rest->sent);
  if (rest->sent < rest->length) return;
  free(rest->bytes);
  rest->bytes = NULL;
  watch(EPOLL_CTL_MOD, fd, EPOLLIN);
}

static struct reply receive(int fd, char* into) {
  long length = recv(fd, into, READ_SIZE, 0);
  if (length == 0 || (length < 0 && errno != EAGAIN)) close(fd);
  return (struct reply){fd, into, length};
}

static void serve_round(int listener, bool is_batched) {
  static struct epoll_event events[MAX_EVENTS];
  static struct reply replies[MAX_EVENTS];
  static char arena[MAX_EVENTS * READ_SIZE];
  char* space = arena;
  int batched = 0;
  int ready = epoll_wait(poller, events, MAX_EVENTS, -1);
  for (int i = 0; i < ready; i++) {
    int fd = events[i].data.fd;
    if (fd == listener) {
      accept_all(listener);
    } else if (unsent[fd].bytes) {
      send_unsent(fd);
    } else {
      struct reply reply = receive(fd, space);
      if (reply.length <= 0) continue;
      if (is_batched) {
        replies[batched++] = reply;
        space += reply.length;
      } else {
        send_reply(reply);
      }
    }
  }
  for (int i = 0; i < batched; i++) send_reply(replies[i]);
}

int main(int count, char** arguments) {
  bool is_batched = count > 1 && strcmp(arguments[1], "batched") == 0;
  poller = epoll_create1(0);
  if (poller < 0) err(1, "epoll_create1");
  int listener = open_listener();
  watch(EPOLL_CTL_ADD, listener, EPOLLIN);
  for (;;) serve_round(listener, is_batched);
}
