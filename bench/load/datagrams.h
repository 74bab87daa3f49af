// A load for a UDP echo server. Each socket keeps a window of datagrams in flight, and only a reply
// that came back with the right bytes is counted.
#pragma once

#include "options.h"

enum { MAX_WINDOW = 64, MAX_DATAGRAM = 1024 };

void run_datagram_load(struct options options);
