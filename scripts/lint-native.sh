#!/bin/sh
# Checks all of the C and C++ with clang-format and clang-tidy. With --fix it only formats.
set -eu
cd "$(dirname "$0")/.."

need() {
  command -v "$1" >/dev/null && return
  echo "$1 is missing. On Debian or Ubuntu: sudo apt-get install $1" >&2
  exit 1
}

# Files that are not yet committed count too.
list() {
  git ls-files --cached --others --exclude-standard -- "$@"
}

need clang-format
if [ "${1:-}" = --fix ]; then
  list '*.c' '*.cc' '*.h' | xargs clang-format -i
  exit
fi
list '*.c' '*.cc' '*.h' | xargs clang-format --dry-run --Werror

need clang-tidy
# The flags go through a file, which keeps spaces in paths.
flags=.cache/clang-tidy
mkdir -p $flags
node --input-type=module -e "
  import { addonFlags } from './scripts/compile.js';
  console.log([...addonFlags(), '-I' + process.cwd() + '/test/kqueue'].join('\n'));
" >$flags/compile_flags.txt
tidy() {
  xargs -r -P "$(getconf _NPROCESSORS_ONLN)" -I {} clang-tidy --quiet {} "$@"
}

# kqueue.cc gets the stand-in's header, and system_darwin.cc includes system_bsd.cc.
list '*.cc' ':!native/system_bsd.cc' | tidy -p $flags
list '*.c' | tidy -- -std=gnu11
