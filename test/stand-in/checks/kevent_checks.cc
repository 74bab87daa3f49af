// Checks that the stand-in is as strict as the real kqueue, so that passing on it means something.
#include <fcntl.h>
#include <netinet/in.h>
#include <poll.h>
#include <sys/event.h>
#include <sys/socket.h>

#include <array>
#include <chrono>
#include <cstdio>
#include <filesystem>
#include <vector>

#include "../../native/descriptor.h"

namespace {

using nio::Descriptor;

bool failed = false;

void Expect(bool holds, const char* condition, int line) {
  if (!holds) std::printf("  line %d: expected %s\n", line, condition);
  failed = failed || !holds;
}
#define EXPECT(condition) Expect(static_cast<bool>(condition), #condition, __LINE__)

constexpr timespec kNow{};
constexpr timespec kPatient{10, 0};

// A queue, and both ends of a TCP connection.
struct Scene {
  Descriptor queue{kqueue()};
  Descriptor near;
  Descriptor far{socket(AF_INET, SOCK_STREAM, 0)};

  Scene() {
    const Descriptor listener(socket(AF_INET, SOCK_STREAM, 0));
    sockaddr_in loopback{AF_INET, 0, {htonl(INADDR_LOOPBACK)}, {}};
    auto* address = reinterpret_cast<sockaddr*>(&loopback);
    socklen_t size = sizeof loopback;
    EXPECT(bind(listener.get(), address, size) == 0 && listen(listener.get(), 1) == 0);
    EXPECT(getsockname(listener.get(), address, &size) == 0);
    EXPECT(connect(far.get(), address, size) == 0);
    near = Descriptor(accept(listener.get(), nullptr, nullptr));
  }

  // Returns the errno in the receipt.
  intptr_t Change(const Descriptor& source, int16_t filter, int flags, uint32_t notes = 0) const {
    struct kevent change {};
    EV_SET(&change, source.get(), filter, flags | EV_RECEIPT, notes, 0, nullptr);
    EXPECT(kevent(queue.get(), &change, 1, &change, 1, &kNow) == 1 && (change.flags & EV_ERROR));
    return change.data;
  }

  std::vector<struct kevent> Events(const timespec& timeout = kNow) const {
    std::vector<struct kevent> events(8);
    const int count = kevent(queue.get(), nullptr, 0, events.data(), 8, &timeout);
    EXPECT(count >= 0);
    events.resize(std::max(count, 0));
    return events;
  }

  struct kevent Next() const {
    const auto events = Events(kPatient);
    EXPECT(events.size() == 1);
    return events.empty() ? decltype(events)::value_type{} : events[0];
  }

  void Deliver(int flags = 0) const {
    EXPECT(send(far.get(), "x", 1, flags) == 1);
    EXPECT(Shows(near, flags & MSG_OOB ? POLLPRI : POLLIN, 10000));
  }

  static bool Shows(const Descriptor& source, short events, int timeout_ms = 0) {
    pollfd entry{source.get(), events, 0};
    return poll(&entry, 1, timeout_ms) == 1;
  }
};

void FiltersAreSeparate(Scene& scene) {
  scene.Change(scene.near, EVFILT_READ, EV_ADD);
  scene.Change(scene.near, EVFILT_WRITE, EV_ADD);
  scene.Deliver();
  EXPECT(scene.Events().size() == 2);
  EXPECT(scene.Change(scene.near, EVFILT_WRITE, EV_DELETE) == 0);
  EXPECT(scene.Change(scene.near, EVFILT_WRITE, EV_DELETE) == ENOENT);
  EXPECT(scene.Next().filter == EVFILT_READ);
}

void ChangeWithoutReceiptDrainsEvents(Scene& scene) {
  struct kevent change {};
  EV_SET(&change, scene.near.get(), EVFILT_WRITE, EV_ADD | EV_CLEAR, 0, 0, &scene);
  EXPECT(kevent(scene.queue.get(), &change, 1, &change, 1, &kNow) == 1);
  EXPECT(!(change.flags & EV_ERROR) && change.udata == &scene);
  EXPECT(scene.Events().empty());
}

void FailureWithNoRoomStopsTheChanges(Scene& scene) {
  std::array<struct kevent, 2> changes{};
  EV_SET(&changes[0], scene.near.get(), EVFILT_READ, EV_DELETE, 0, 0, nullptr);
  EV_SET(&changes[1], scene.near.get(), EVFILT_WRITE, EV_ADD, 0, 0, nullptr);
  EXPECT(kevent(scene.queue.get(), changes.data(), 2, nullptr, 0, &kNow) == -1 && errno == ENOENT);
  EXPECT(scene.Events().empty());
}

void FlagsStayAsFirstAdded(Scene& scene) {
  scene.Change(scene.near, EVFILT_READ, EV_ADD | EV_CLEAR);
  scene.Change(scene.near, EVFILT_READ, EV_ADD);
  scene.Deliver();
  EXPECT(scene.Events().size() == 1);
  EXPECT(scene.Events().empty());
}

void OneShotDeletesOnlyItsFilter(Scene& scene) {
  scene.Change(scene.near, EVFILT_READ, EV_ADD | EV_ONESHOT);
  scene.Change(scene.near, EVFILT_WRITE, EV_ADD | EV_ONESHOT);
  EXPECT(scene.Next().filter == EVFILT_WRITE);
  EXPECT(scene.Change(scene.near, EVFILT_WRITE, EV_DELETE) == ENOENT);
  EXPECT(scene.Change(scene.near, EVFILT_READ, EV_DELETE) == 0);
}

void DisabledFilterHidesEvenTheEnd(Scene& scene) {
  scene.Change(scene.near, EVFILT_READ, EV_ADD | EV_DISABLE);
  scene.far = Descriptor();
  EXPECT(Scene::Shows(scene.near, POLLIN, 10000));
  EXPECT(scene.Events().empty());
  scene.Change(scene.near, EVFILT_READ, EV_ENABLE);
  const struct kevent end = scene.Next();
  EXPECT((end.flags & EV_EOF) && end.fflags == 0);
}

void ResetPutsAnErrnoInTheFilterFlags(Scene& scene) {
  scene.Change(scene.near, EVFILT_EXCEPT, EV_ADD, NOTE_OOB);
  const linger reset{1, 0};
  setsockopt(scene.far.get(), SOL_SOCKET, SO_LINGER, &reset, sizeof reset);
  scene.far = Descriptor();
  const struct kevent end = scene.Next();
  EXPECT((end.flags & EV_EOF) && end.fflags != 0);
}

void OrdinaryDataFiresTheUrgentFilter(Scene& scene) {
  scene.Change(scene.near, EVFILT_EXCEPT, EV_ADD, NOTE_OOB);
  scene.Deliver();
  EXPECT(scene.Next().fflags == 0);
  scene.Deliver(MSG_OOB);
  EXPECT(scene.Next().fflags == NOTE_OOB);
}

void ClosingRemovesDespiteDuplicates(Scene& scene) {
  scene.Change(scene.near, EVFILT_WRITE, EV_ADD);
  const Descriptor duplicate(dup(scene.near.get()));
  EXPECT(dup2(scene.far.get(), scene.near.get()) >= 0);
  EXPECT(scene.Events().empty());
  EXPECT(!Scene::Shows(scene.queue, POLLIN));
  EXPECT(scene.Change(scene.near, EVFILT_WRITE, EV_DELETE) == ENOENT);
}

void FilesAreAcceptedAndDevicesRefused(Scene& scene) {
  const Descriptor file(open("/proc/self/exe", O_RDONLY));
  EXPECT(scene.Change(file, EVFILT_READ, EV_ADD) == 0);
  EXPECT(scene.Change(file, EVFILT_EXCEPT, EV_ADD, NOTE_OOB) == EINVAL);
  EXPECT(scene.Next().filter == EVFILT_READ);
  EXPECT(scene.Change(Descriptor(open("/dev/null", O_RDONLY)), EVFILT_READ, EV_ADD) == EINVAL);
  EXPECT(scene.Change(Descriptor(), EVFILT_READ, EV_ADD) == EBADF);
}

void QueueIsReadableWhileEventsWait(Scene& scene) {
  scene.Change(scene.near, EVFILT_READ, EV_ADD);
  EXPECT(!Scene::Shows(scene.queue, POLLIN));
  scene.Deliver();
  EXPECT(Scene::Shows(scene.queue, POLLIN, 10000));
  EXPECT(scene.Events().size() == 1 && Scene::Shows(scene.queue, POLLIN));
}

void WaitLastsItsTimeout(Scene& scene) {
  const auto start = std::chrono::steady_clock::now();
  EXPECT(scene.Events({0, 2500000}).empty());
  EXPECT(std::chrono::steady_clock::now() - start >= std::chrono::microseconds(2500));
  struct kevent event {};
  const timespec invalid{0, -1};
  EXPECT(kevent(scene.queue.get(), nullptr, 0, &event, 1, &invalid) == -1 && errno == EINVAL);
}

void NoDescriptorIsSpentOrLeaked(Scene& scene) {
  const auto count = [] {
    return std::distance(std::filesystem::directory_iterator("/proc/self/fd"), {});
  };
  const auto before = count();
  scene.Change(scene.near, EVFILT_READ, EV_ADD);
  const int queue = Descriptor(kqueue()).get();
  EXPECT(queue >= 0 && count() == before);
  EXPECT(kevent(queue, nullptr, 0, nullptr, 0, &kNow) == -1 && errno == EBADF);
}

struct Test {
  const char* name;
  void (*run)(Scene&);
};
#define TEST(name) (Test{#name, name})

constexpr std::array kTests{
    TEST(FiltersAreSeparate),
    TEST(ChangeWithoutReceiptDrainsEvents),
    TEST(FailureWithNoRoomStopsTheChanges),
    TEST(FlagsStayAsFirstAdded),
    TEST(OneShotDeletesOnlyItsFilter),
    TEST(DisabledFilterHidesEvenTheEnd),
    TEST(ResetPutsAnErrnoInTheFilterFlags),
    TEST(OrdinaryDataFiresTheUrgentFilter),
    TEST(ClosingRemovesDespiteDuplicates),
    TEST(FilesAreAcceptedAndDevicesRefused),
    TEST(QueueIsReadableWhileEventsWait),
    TEST(WaitLastsItsTimeout),
    TEST(NoDescriptorIsSpentOrLeaked),
};

}  // namespace

int main() {
  size_t failures = 0;
  for (const Test& test : kTests) {
    failed = false;
    Scene scene;
    test.run(scene);
    std::printf("%s %s\n", failed ? "FAIL" : "ok  ", test.name);
    failures += failed ? 1 : 0;
  }
  std::printf("%zu passed, %zu failed\n", kTests.size() - failures, failures);
  return failures == 0 ? 0 : 1;
}
