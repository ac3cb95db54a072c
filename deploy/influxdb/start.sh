#!/bin/sh
# At its first start the image makes the accounts, and takes their passwords from the environment alone.
set -eu
INFLUXDB_ADMIN_PASSWORD=$(cat /run/secrets/influx_admin)
INFLUXDB_USER_PASSWORD=$(cat /run/secrets/influx_twin)
INFLUXDB_READ_USER_PASSWORD=$(cat /run/secrets/influx_grafana)
export INFLUXDB_ADMIN_PASSWORD INFLUXDB_USER_PASSWORD INFLUXDB_READ_USER_PASSWORD
exec /entrypoint.sh influxd
