// Time, CPU and latency over the measured part of a run.
#pragma once

#include <stdint.h>

// In nanoseconds.
int64_t now(void);

// Forgets the warm-up. A `server_pid` of 0 leaves the server's CPU out.
void start_meter(int server_pid);

// The time, for the sample of exchanges that are timed, and 0 for the rest.
int64_t begin_timing(void);
void end_timing(int64_t began);

// Prints one line of JSON, with times in microseconds.
void print_meter(int64_t messages);

// The same for a load that never sleeps, with the share of its messages that got no reply.
void print_lossy_meter(int64_t messages, int64_t lost);
