# ./make-secrets.sh && docker compose up -d --build
name: epochwatch

x-service: &service
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: json-file
    options: {max-size: 10m, max-file: "5"}

services:
  # It waits for none of the others: it must watch while they are down, and delivers when they are back.
  epochwatch:
    <<: *service
    build: {context: .., dockerfile: deploy/Dockerfile}
    init: true
    read_only: true
    cap_drop: [ALL]
    tmpfs: [/tmp]
    stop_grace_period: 60s
    ulimits: {nofile: 65536}
    environment:
      WEB_PASSWORD: ${WEB_PASSWORD:?run ./make-secrets.sh}
      INFLUX_WRITE_PASSWORD: ${INFLUX_WRITE_PASSWORD:?run ./make-secrets.sh}
      MQTT_DAEMON_PASSWORD: ${MQTT_DAEMON_PASSWORD:?run ./make-secrets.sh}
      STANDBY_SECRET: ${STANDBY_SECRET:?run ./make-secrets.sh}
      DAEMON: main
      PARTNER: standby
      MQTT_USER: daemon
    ports: ["${PAGE_ADDRESS:-127.0.0.1}:8750:8750"]
    volumes:
      # The folder, not the file: an editor replaces the file, and a reload would still read the old one.
      - ./stack/epochwatch:/etc/epochwatch:ro
      - epochwatch:/var/lib/epochwatch

  mosquitto:
    <<: *service
    image: eclipse-mosquitto:2.0.22
    user: mosquitto
    read_only: true
    cap_drop: [ALL]
    tmpfs: [/tmp]
    entrypoint: [sh, /mosquitto/config/start.sh]
    environment:
      MQTT_DAEMON_PASSWORD: ${MQTT_DAEMON_PASSWORD:?run ./make-secrets.sh}
      MQTT_STANDBY_PASSWORD: ${MQTT_STANDBY_PASSWORD:?run ./make-secrets.sh}
      MQTT_FIELD_PASSWORD: ${MQTT_FIELD_PASSWORD:?run ./make-secrets.sh}
      MQTT_READER_PASSWORD: ${MQTT_READER_PASSWORD:?run ./make-secrets.sh}
    ports: ["${MQTT_ADDRESS:-127.0.0.1}:1883:1883"]
    volumes:
      - ./stack/mosquitto:/mosquitto/config:ro
      - mosquitto:/mosquitto/data

  influxdb:
    <<: *service
    image: influxdb:1.12.4
    environment:
      INFLUXDB_DB: gnss
      INFLUXDB_HTTP_AUTH_ENABLED: "true"
      INFLUXDB_HTTP_LOG_ENABLED: "false"
      INFLUXDB_DATA_QUERY_LOG_ENABLED: "false"
      INFLUXDB_REPORTING_DISABLED: "true"
      INFLUXDB_ADMIN_USER: admin
      INFLUXDB_ADMIN_PASSWORD: ${INFLUX_ADMIN_PASSWORD:?run ./make-secrets.sh}
      INFLUXDB_WRITE_USER: epochwatch
      INFLUXDB_WRITE_USER_PASSWORD: ${INFLUX_WRITE_PASSWORD:?run ./make-secrets.sh}
      INFLUXDB_READ_USER: grafana
      INFLUXDB_READ_USER_PASSWORD: ${INFLUX_READ_PASSWORD:?run ./make-secrets.sh}
    ports: ["${INFLUX_ADDRESS:-127.0.0.1}:8086:8086"]
    volumes:
      - influxdb:/var/lib/influxdb

  grafana:
    <<: *service
    image: grafana/grafana:12.3.3
    cap_drop: [ALL]
    depends_on: [influxdb]
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?run ./make-secrets.sh}
      GF_SECURITY_SECRET_KEY: ${GRAFANA_SECRET_KEY:?run ./make-secrets.sh}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/epochwatch/overview.json
      INFLUX_URL: http://influxdb:8086
      INFLUX_DATABASE: gnss
      INFLUX_USER: grafana
      INFLUX_PASSWORD: ${INFLUX_READ_PASSWORD:?run ./make-secrets.sh}
    ports: ["${GRAFANA_ADDRESS:-127.0.0.1}:3000:3000"]
    volumes:
      - ../grafana/provisioning:/etc/grafana/provisioning:ro
      - ../grafana/dashboards:/etc/grafana/epochwatch:ro
      - grafana:/var/lib/grafana

volumes:
  epochwatch:
  mosquitto:
  influxdb:
  grafana:
