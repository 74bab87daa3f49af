#!/bin/busybox sh
# shellcheck shell=dash
# The guest's first process. It runs each test file, and tells run.js how it ended.
set -e
/bin/busybox --install -s /bin
ln -s /bin/env /usr/bin/env
export PATH=/usr/bin:/bin NO_COLOR=1
mount -t devtmpfs dev /dev
mkdir /dev/pts
mount -t devpts pts /dev/pts
mount -t proc proc /proc
mount -t sysfs sys /sys
for module in /modules/*; do insmod "$module"; done

cd /project
while read -r file; do
  echo "@file $file"
  status=0
  node --test-reporter=./test/devices/guest/reporter.js "$file" </dev/null || status=$?
  echo "@exit $status"
done </tests
echo @done
sleep 60 # The kernel would panic if this process ended before run.js turned the guest off.
