// Connections to 127.0.0.1. They block, which saves a round through epoll for each connect and
// send.
#pragma once

// One that lasts the whole run. It ends with a reset, so it leaves no TIME_WAIT.
int dial_lasting(int port);

// One of a long series, each to be closed in the ordinary way.
int dial_brief(int port);
