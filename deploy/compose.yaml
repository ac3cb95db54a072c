# One plant's twin with its broker, database and monitoring. docs/how-to/operations.md has the steps.
# It needs plant/plant.toml, and the passwords that make-secrets.sh writes.
name: plant-twin

x-confined: &confined
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local

x-twin: &twin
  <<: *confined
  image: plant-twin:0.1.0
  pull_policy: never
  volumes:
    - { type: bind, source: ./plant, target: /etc/plant-twin, read_only: true, bind: { create_host_path: false } }
    - twin:/var/lib/plant-twin

services:
  twin:
    <<: *twin
    build: ..
    init: true
    command: [run, plant.toml, --host, 0.0.0.0, --mqtt, "mqtt://mosquitto:1883", --influx, "http://influxdb:8086/plant"]
    environment:
      TWIN_MQTT_USERNAME: twin
      TWIN_MQTT_PASSWORD_FILE: /run/secrets/mqtt_twin
      TWIN_INFLUX_USERNAME: twin
      TWIN_INFLUX_PASSWORD_FILE: /run/secrets/influx_twin
    env_file: secrets/twin.env
    secrets: [mqtt_twin, influx_twin]
    ports: ["${CONSOLE_ADDRESS:-127.0.0.1}:8050:8050"]
    networks: [intake, monitoring]
    stop_grace_period: 3m
    depends_on:
      accounts: { condition: service_completed_successfully }
      mosquitto: { condition: service_started }

  accounts: # gives Prometheus its account with the twin, and ends
    <<: *twin
    restart: "no"
    entrypoint: [sh, -c, "twin user add plant.toml prometheus < /run/secrets/twin_prometheus"]
    secrets: [twin_prometheus]
    network_mode: none
    healthcheck: { disable: true }

  mosquitto:
    <<: *confined
    image: eclipse-mosquitto:2.0.22
    user: "1883:1883"
    entrypoint: [sh, /mosquitto/config/start.sh]
    volumes:
      - ./mosquitto:/mosquitto/config:ro
      - mosquitto:/mosquitto/data
    secrets: [mqtt_twin, mqtt_gateway, mqtt_scada]
    ports: ["${BROKER_ADDRESS:-127.0.0.1}:1883:1883"]
    networks: [intake]
    stop_grace_period: 1m

  influxdb:
    <<: *confined
    image: influxdb:1.11.8
    user: influxdb
    entrypoint: [sh, /start.sh]
    environment:
      INFLUXDB_REPORTING_DISABLED: "true"
      INFLUXDB_HTTP_AUTH_ENABLED: "true"
      INFLUXDB_HTTP_LOG_ENABLED: "false"
      INFLUXDB_HTTP_PPROF_ENABLED: "false"
      INFLUXDB_MONITOR_STORE_ENABLED: "false"
      INFLUXDB_DB: plant
      INFLUXDB_ADMIN_USER: admin
      INFLUXDB_USER: twin
      INFLUXDB_READ_USER: grafana
    volumes:
      - ./influxdb/start.sh:/start.sh:ro
      - influxdb:/var/lib/influxdb
    secrets: [influx_admin, influx_twin, influx_grafana]
    networks: [monitoring]
    stop_grace_period: 1m

  prometheus: # it has no accounts, so its port is not published
    <<: *confined
    image: prom/prometheus:v3.5.0
    user: nobody
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=90d
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    secrets: [twin_prometheus]
    networks: [monitoring]

  grafana:
    <<: *confined
    image: grafana/grafana:12.1.1
    user: "472"
    environment:
      GF_SECURITY_ADMIN_PASSWORD__FILE: /run/secrets/grafana_admin
      GF_USERS_ALLOW_SIGN_UP: "false"
      GF_SNAPSHOTS_EXTERNAL_ENABLED: "false"
      GF_SECURITY_DISABLE_GRAVATAR: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES: "false"
      GF_PLUGINS_PREINSTALL_DISABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/provisioning/dashboards/plant-twin.json
    volumes:
      - ./grafana:/etc/grafana/provisioning:ro
      - grafana:/var/lib/grafana
    secrets: [grafana_admin, influx_grafana]
    ports: ["${GRAFANA_ADDRESS:-127.0.0.1}:3000:3000"]
    networks: [monitoring]

networks:
  intake:
  monitoring:

volumes:
  twin:
  mosquitto:
  influxdb:
  prometheus:
  grafana:

secrets:
  mqtt_twin: { file: secrets/mqtt_twin }
  mqtt_gateway: { file: secrets/mqtt_gateway }
  mqtt_scada: { file: secrets/mqtt_scada }
  influx_admin: { file: secrets/influx_admin }
  influx_twin: { file: secrets/influx_twin }
  influx_grafana: { file: secrets/influx_grafana }
  twin_prometheus: { file: secrets/twin_prometheus }
  grafana_admin: { file: secrets/grafana_admin }
