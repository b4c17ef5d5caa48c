# The second daemon of a pair, on another machine; see docs/standby.md.
#   docker compose -f compose.standby.yml up -d --build
name: epochwatch-standby

services:
  epochwatch:
    extends: {file: compose.yml, service: epochwatch}
    environment:
      DAEMON: standby
      PARTNER: main
      MQTT_USER: standby
      MQTT_DAEMON_PASSWORD: ${MQTT_STANDBY_PASSWORD:?copy .env from the first machine}
    # So that one settings file serves both machines.
    extra_hosts:
      - mosquitto:${STACK_ADDRESS:?the address of the first machine}
      - influxdb:${STACK_ADDRESS:?the address of the first machine}

volumes:
  epochwatch:
