// A UDP echo server that makes one call to receive a batch, and one to send it back.
#define _GNU_SOURCE  // NOLINT(bugprone-reserved-identifier): the C library's switch for recvmmsg.
#include <err.h>
#include <netinet/in.h>
#include <stdio.h>
#include <sys/socket.h>

enum { BATCH = 64, SIZE = 2048 };

static char bytes[BATCH][SIZE];
static struct sockaddr_in senders[BATCH];
static struct iovec vectors[BATCH];
static struct mmsghdr messages[BATCH];

int main(void) {
  struct sockaddr_in own = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
  socklen_t size = sizeof own;
  int fd = socket(AF_INET, SOCK_DGRAM, 0);
  if (fd < 0 || bind(fd, (struct sockaddr*)&own, size) < 0) err(1, "bind");
  if (getsockname(fd, (struct sockaddr*)&own, &size) < 0) err(1, "getsockname");
  printf("listening on 127.0.0.1:%d\n", ntohs(own.sin_port));
  fflush(stdout);

  for (int count = BATCH;;) {
    for (int i = 0; i < count; i++) {
      vectors[i] = (struct iovec){bytes[i], SIZE};
      messages[i].msg_hdr = (struct msghdr){.msg_name = &senders[i],
                                            .msg_namelen = sizeof senders[i],
                                            .msg_iov = &vectors[i],
                                            .msg_iovlen = 1};
    }
    count = recvmmsg(fd, messages, BATCH, MSG_WAITFORONE, NULL);
    if (count < 0) err(1, "recvmmsg");
    for (int i = 0; i < count; i++) vectors[i].iov_len = messages[i].msg_len;
    if (sendmmsg(fd, messages, count, 0) < 0) err(1, "sendmmsg");
  }
}
