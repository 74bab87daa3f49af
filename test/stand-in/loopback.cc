// Runs a command, and meanwhile hands each packet of a tun device back to it a little later.
//
//   loopback <device> <seed> <command...>
//
// XNU's lo_output leaves a packet to an input thread, so a write returns before its bytes arrive.
// On Linux the writer delivers them itself. The order is kept, and the seed picks the delays.
#include <fcntl.h>
#include <linux/if_tun.h>
#include <net/if.h>
#include <poll.h>
#include <spawn.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <deque>
#include <random>
#include <string>

namespace {

using Clock = std::chrono::steady_clock;
using std::chrono::microseconds;

struct Packet {
  Clock::time_point due;
  std::string bytes;
};

int Check(long result, const char* what) {
  if (result >= 0) return static_cast<int>(result);
  std::perror(what);
  _exit(1);
}

int OpenDevice(const char* name) {
  const int device = Check(open("/dev/net/tun", O_RDWR | O_NONBLOCK | O_CLOEXEC), "/dev/net/tun");
  ifreq request{};
  request.ifr_flags = IFF_TUN | IFF_NO_PI;
  std::strncpy(request.ifr_name, name, IFNAMSIZ - 1);
  Check(ioctl(device, TUNSETIFF, &request), name);
  return device;
}

// Mostly as long as a thread takes to wake, and now and then as long as a busy machine takes.
microseconds Delay(std::mt19937& random) {
  return microseconds(random() % 128 == 0 ? 1000 + random() % 4000 : 50 + random() % 400);
}

void Relay(int device, int process, std::mt19937 random) {
  std::deque<Packet> waiting;
  static char bytes[1 << 16];
  pollfd sources[] = {{device, POLLIN, 0}, {process, POLLIN, 0}};
  while (sources[1].revents == 0) {
    for (ssize_t size = 0; (size = read(device, bytes, sizeof bytes)) > 0;) {
      waiting.push_back({Clock::now() + Delay(random), std::string(bytes, size)});
    }
    for (; !waiting.empty() && waiting.front().due <= Clock::now(); waiting.pop_front()) {
      Check(write(device, waiting.front().bytes.data(), waiting.front().bytes.size()), "write");
    }
    timespec timeout{1, 0};
    if (!waiting.empty()) {
      timeout = {0, std::max<long>((waiting.front().due - Clock::now()).count(), 0)};
    }
    ppoll(sources, 2, &timeout, nullptr);
  }
}

}  // namespace

int main(int count, char** words) {
  if (count < 4) return 2;
  const int device = OpenDevice(words[1]);
  pid_t child = 0;
  errno = posix_spawnp(&child, words[3], nullptr, nullptr, &words[3], environ);
  Check(-errno, words[3]);
  const int process = Check(syscall(SYS_pidfd_open, child, 0), "pidfd_open");
  Relay(device, process, std::mt19937(std::strtoul(words[2], nullptr, 10)));
  int status = 0;
  Check(waitpid(child, &status, 0), "waitpid");
  return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}
