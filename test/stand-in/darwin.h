// Goes before each file of the stand-in's build, so that the addon compiles as it does on macOS.
// The values are those of macOS, and the rules in this folder give them their meaning.
#pragma once

// These come first, while the system is still Linux.
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>
#if __has_include(<uv.h>)
#include <uv.h>
#endif

#undef __linux__
#define __APPLE__ 1  // NOLINT(bugprone-reserved-identifier)

#define SO_NOSIGPIPE 0x1022
#define SO_NWRITE 0x1024
#define SO_LINGER_SEC 0x1080
#define TCP_KEEPALIVE 0x10
#define SOL_LOCAL 0
#define LOCAL_PEERPID 2

int getpeereid(int fd, uid_t* user, gid_t* group);
int sendfile(int file, int target, off_t position, off_t* length, void* headers, int flags);
