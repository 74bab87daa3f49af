#include "dial.h"

#include <err.h>
#include <errno.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>
#include <unistd.h>

// Brief connections come from one port on a ring of addresses that starts at 127.1.0.1. Linux lets
// a bound socket take over its predecessor's TIME_WAIT, so a run leaves at most SOURCES of those,
// however fast the server is, and never searches for a free port.
enum { FIRST_SOURCE = 0x7f010001, SOURCES = 2048 };

static struct sockaddr_in address_of(in_addr_t host, int port) {
  return (struct sockaddr_in){
      .sin_family = AF_INET, .sin_port = htons(port), .sin_addr = {htonl(host)}};
}

static int socket_with(int level, int flag) {
  int fd = socket(AF_INET, SOCK_STREAM, 0);
  if (fd < 0) err(1, "socket (see ulimit -n)");
  if (setsockopt(fd, level, flag, &(int){1}, sizeof(int)) < 0) err(1, "setsockopt");
  return fd;
}

static int socket_from(in_addr_t host, int port) {
  int fd = socket_with(SOL_SOCKET, SO_REUSEADDR);
  struct sockaddr_in source = address_of(host, port);
  if (bind(fd, (struct sockaddr*)&source, sizeof source) < 0) err(1, "bind");
  return fd;
}

static int connect_to(int fd, int port) {
  struct sockaddr_in server = address_of(INADDR_LOOPBACK, port);
  return connect(fd, (struct sockaddr*)&server, sizeof server);
}

// The socket stays open, to keep the port for this run.
static int reserve_port(void) {
  struct sockaddr_in address = {0};
  socklen_t length = sizeof address;
  int fd = socket_from(INADDR_LOOPBACK, 0);
  if (getsockname(fd, (struct sockaddr*)&address, &length) < 0) err(1, "getsockname");
  return ntohs(address.sin_port);
}

int dial_lasting(int port) {
  int fd = socket_with(IPPROTO_TCP, TCP_NODELAY);
  struct linger reset = {.l_onoff = 1, .l_linger = 0};
  if (setsockopt(fd, SOL_SOCKET, SO_LINGER, &reset, sizeof reset) < 0) err(1, "SO_LINGER");
  if (connect_to(fd, port) < 0) err(1, "connect");
  return fd;
}

int dial_brief(int port) {
  static int source_port;
  static unsigned turn;
  if (source_port == 0) source_port = reserve_port();
  for (int tries = 0; tries < SOURCES; tries++) {
    int fd = socket_from(FIRST_SOURCE + turn++ % SOURCES, source_port);
    if (connect_to(fd, port) == 0) return fd;
    if (errno != EADDRNOTAVAIL) err(1, "connect");
    close(fd);
  }
  errx(1, "every source address is in use. Reusing them needs net.ipv4.tcp_timestamps=1");
}
