// Joining and leaving multicast groups. Each rule names its function in XNU.
#include <cstdlib>

#include "calls.h"
#include "inspect.h"

namespace darwin {
namespace {

// in6p_join_group, in6p_leave_group: a mapped address stands for its IPv4 group.
int SetIpv6Membership(int fd, int name, const ipv6_mreq& request) {
  if (!IN6_IS_ADDR_V4MAPPED(&request.ipv6mr_multiaddr)) {
    // in6p_lookup_mcast_ifp asserts that the socket carries IPv6.
    const sockaddr_storage local = inspect::LocalAddress(fd);
    const in6_addr& own = reinterpret_cast<const sockaddr_in6&>(local).sin6_addr;
    if (request.ipv6mr_interface == 0 && IN6_IS_ADDR_V4MAPPED(&own)) std::abort();
    return host::setsockopt(fd, IPPROTO_IPV6, name, &request, sizeof request);
  }
  ip_mreqn plain{};
  plain.imr_multiaddr.s_addr = request.ipv6mr_multiaddr.s6_addr32[3];
  plain.imr_ifindex = static_cast<int>(request.ipv6mr_interface);
  const int change = name == IPV6_JOIN_GROUP ? IP_ADD_MEMBERSHIP : IP_DROP_MEMBERSHIP;
  return host::setsockopt(fd, IPPROTO_IP, change, &plain, sizeof plain);
}

}  // namespace

bool IsAboutGroups(int level, int name) {
  if (level != IPPROTO_IP && level != IPPROTO_IPV6) return false;
  if (name == MCAST_JOIN_GROUP) return true;
  return level == IPPROTO_IPV6 &&
         (name == IPV6_JOIN_GROUP || name == IPV6_LEAVE_GROUP || name == IPV6_MULTICAST_IF);
}

int SetGroupOption(int fd, int level, int name, const void* value, socklen_t size) {
  if (name == IPV6_JOIN_GROUP || name == IPV6_LEAVE_GROUP) {
    return SetIpv6Membership(fd, name, *static_cast<const ipv6_mreq*>(value));
  }
  // inp_join_group, in6p_join_group, in6p_set_multicast_if: these need an interface, and 0 is none.
  const uint32_t index = name == MCAST_JOIN_GROUP
                             ? static_cast<const group_req*>(value)->gr_interface
                             : *static_cast<const uint32_t*>(value);
  return index == 0 ? Fail(EADDRNOTAVAIL) : host::setsockopt(fd, level, name, value, size);
}

}  // namespace darwin
