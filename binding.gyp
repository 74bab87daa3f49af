{
  "targets": [
    {
      "target_name": "nio_selector",
      "sources": [
        "native/addon.cc",
        "native/address.cc",
        "native/by_number.cc",
        "native/datagram_batch.cc",
        "native/descriptors.cc",
        "native/files.cc",
        "native/owned_descriptors.cc",
        "native/polling.cc",
        "native/raw_sockets.cc",
        "native/route.cc",
        "native/socket_options.cc",
        "native/sockets.cc",
        "native/terminal_calls.cc",
        "native/terminal_closer.cc",
        "native/terminal_mode.cc",
        "native/transfers.cc",
        "native/waker.cc",
        "native/watch.cc"
      ],
      "include_dirs": ["<!(node -p \"require('node-addon-api').include_dir\")"],
      "defines": [
        "NAPI_VERSION=8",
        "NAPI_DISABLE_CPP_EXCEPTIONS",
        "NODE_API_SWALLOW_UNTHROWABLE_EXCEPTIONS"
      ],
      "cflags_cc": ["-fvisibility=hidden", "-fno-strict-aliasing"],
      "xcode_settings": {
        "GCC_SYMBOLS_PRIVATE_EXTERN": "YES",
        "MACOSX_DEPLOYMENT_TARGET": "11.0"
      },
      "conditions": [
        [
          "OS=='linux'",
          {
            "sources": [
              "native/epoll.cc",
              "native/raw_epoll.cc",
              "native/seqpacket.cc",
              "native/system_linux.cc",
              "native/terminal_linux.cc",
              "native/uring.cc",
              "native/uring_batch.cc"
            ]
          },
          {
            "sources": [
              "native/kqueue.cc",
              "native/membership_bsd.cc",
              "native/system_bsd.cc",
              "native/terminal_bsd.cc"
            ]
          }
        ],
        ["OS=='win'", { "type": "none", "sources/": [["exclude", ".*"]] }]
      ]
    }
  ]
}
