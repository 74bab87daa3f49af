#include "exchange.h"

#include <err.h>
#include <errno.h>
#include <string.h>
#include <sys/socket.h>

#include "options.h"
#include "payload.h"

void send_payload(struct exchange* exchange, int size) {
  exchange->expected = next_payload();
  exchange->remaining = size;
  if (send(exchange->fd, exchange->expected, size, MSG_NOSIGNAL) != size) err(1, "send");
}

static void check(const struct exchange* exchange, const unsigned char* bytes, long length) {
  if (length > exchange->remaining) errx(1, "the server sent more bytes than it was given");
  if (memcmp(bytes, exchange->expected, length) == 0) return;
  long at = 0;
  while (bytes[at] == exchange->expected[at]) at++;
  errx(1, "wrong byte, %ld from the end of an echo: sent 0x%02x, got 0x%02x",
       exchange->remaining - at, exchange->expected[at], bytes[at]);
}

bool receive_echo(struct exchange* exchange, int flags) {
  // Larger than any echo, so that one read empties the socket and shows any surplus.
  static unsigned char bytes[MAX_SIZE + 1];
  long length = recv(exchange->fd, bytes, sizeof bytes, flags);
  if (length < 0 && errno == EAGAIN) return false;
  if (length < 0) err(1, "recv");
  if (length == 0) errx(1, "the server closed a connection");
  check(exchange, bytes, length);
  exchange->expected += length;
  exchange->remaining -= length;
  return exchange->remaining == 0;
}
