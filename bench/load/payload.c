#include "payload.h"

#include <stddef.h>
#include <stdint.h>

#include "options.h"

// A prime, so that connections that move in step do not meet the same windows again and again.
enum { WINDOWS = 16381 };

static unsigned char block[WINDOWS * LINE_LENGTH + MAX_SIZE];

void prepare_payloads(bool as_lines) {
  uint64_t state = 1;
  for (size_t i = 0; i < sizeof block; i++) {
    state = state * 6364136223846793005U + 1442695040888963407U;
    unsigned char byte = state >> 56;
    if (as_lines) byte = (i + 1) % LINE_LENGTH == 0 ? '\n' : 'a' + byte % 26;
    block[i] = byte;
  }
}

const unsigned char* next_payload(void) {
  static size_t window;
  window = (window + 1) % WINDOWS;
  return block + window * LINE_LENGTH;
}
