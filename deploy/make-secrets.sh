#!/bin/sh
# Writes a random password into secrets/ for each account of the stack that has none yet.
set -eu
cd "$(dirname "$0")"
# The folder keeps the host's other users out. The files are open, for each container reads its own as another user.
mkdir -p secrets
chmod 700 secrets
umask 022
for name in mqtt_twin mqtt_gateway mqtt_scada influx_admin influx_twin influx_grafana twin_prometheus grafana_admin; do
    [ -s "secrets/$name" ] || od -An -N24 -tx1 /dev/urandom | tr -d ' \n' >"secrets/$name"
done
[ -e secrets/twin.env ] || echo "# Further variables for the twin, as in TWIN_NOTIFY_SHIFT='mailtos://...'" >secrets/twin.env
echo "The passwords are in $PWD/secrets."
