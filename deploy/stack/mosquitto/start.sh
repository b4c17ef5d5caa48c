#!/bin/sh
# Makes the password file from the environment. Mosquitto wants it, and the access list, readable by itself alone.
set -eu
umask 077
printf '%s\n' "daemon:$MQTT_DAEMON_PASSWORD" "standby:$MQTT_STANDBY_PASSWORD" \
    "field:$MQTT_FIELD_PASSWORD" "reader:$MQTT_READER_PASSWORD" > /tmp/passwords
mosquitto_passwd -U /tmp/passwords
cat /mosquitto/config/access > /tmp/access
exec mosquitto -c /mosquitto/config/mosquitto.conf
