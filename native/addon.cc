// The addon's entry: runs once for each thread that loads it.
#include "binding.h"

namespace nio {
namespace {

// Node waits for this hook, so the addon is not unloaded while the loop still has its handles.
void OnThreadEnd(napi_async_cleanup_hook_handle hook, void* data) {
  Context& context = *static_cast<Context*>(data);
  context.watches.Shutdown(hook);
  context.pollers.clear();
  context.wakers.clear();
  context.uring.reset();
  context.owned.CloseAll();
}

Napi::Object Init(Napi::Env env, Napi::Object target) {
  auto* context = new Context(env);
  env.SetInstanceData(context);
  napi_add_async_cleanup_hook(env, OnThreadEnd, context, nullptr);

  Exports exports(target, *context);
  ExportPolling(exports);
  ExportDescriptors(exports);
  ExportFiles(exports);
  ExportSockets(exports);
  ExportSocketOptions(exports);
  ExportTerminals(exports);
  ExportTransfers(exports);
  ExportDatagrams(exports);
  ExportRawSockets(exports);
  ExportByNumber(exports);
#ifdef __linux__
  ExportRawEpoll(exports);
  ExportSeqpacket(exports);
  ExportUring(exports);
#endif
  napi_set_named_property(env, target, "backend", Napi::String::New(env, Poller::Backend()));
  return target;
}

}  // namespace

NODE_API_MODULE(nio_selector, Init)

}  // namespace nio
