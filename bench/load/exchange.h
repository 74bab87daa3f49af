// One write, and the check of its echo.
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct exchange {
  int fd;
  const unsigned char* expected;
  long remaining;
  // Zero unless this one is timed.
  int64_t began;
};

void send_payload(struct exchange* exchange, int size);

// Reads once, and says whether that completed the echo. Anything but the echo ends the process.
bool receive_echo(struct exchange* exchange, int flags);
