#!/bin/sh
# Each secret mqtt_NAME becomes the account NAME. Mosquitto wants to be the only one who can read its two lists.
set -eu
umask 077
for secret in /run/secrets/mqtt_*; do
    password=$(cat "$secret")
    echo "${secret##*/mqtt_}:${password:?$secret is empty. Run make-secrets.sh.}"
done >/tmp/passwords
mosquitto_passwd -U /tmp/passwords
cat /mosquitto/config/access >/tmp/access
exec mosquitto -c /mosquitto/config/mosquitto.conf
