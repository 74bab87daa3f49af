// Many socket calls in one system call, on a ring that is set up as the package's is.
#pragma once

struct transfer {
  int fd;
  char* bytes;
  long length;  // Afterwards, the count or a negative errno.
};

// It ends the program if the system has no such ring.
void open_uring(void);
void receive_each(struct transfer* transfers, int count);
void send_each(struct transfer* transfers, int count);
