#!/bin/sh
# The tests start real servers. Install the missing ones as root on Debian; elsewhere say how.
set -eu
PATH="$PATH:/usr/sbin"
missing=""
for pair in mosquitto:mosquitto influxd:influxdb chromium:chromium; do
    command -v "${pair%:*}" >/dev/null || missing="$missing ${pair#*:}"
done
[ -n "$missing" ] || exit 0

if [ "$(id -u)" = 0 ] && [ -f /etc/debian_version ]; then
    apt-get update -qq
    # shellcheck disable=SC2086
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $missing
else
    echo "Tests that need$missing will be skipped. To run them: sudo apt-get install$missing"
fi
