// What is sent. Each payload is a window on one block of random bytes, so making one costs nothing.
#pragma once

#include <stdbool.h>

enum { LINE_LENGTH = 16 };

void prepare_payloads(bool as_lines);

// At least MAX_SIZE bytes, which differ from those of the last 16,000 calls.
const unsigned char* next_payload(void);
