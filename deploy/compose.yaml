# The controller with Mosquitto, InfluxDB and Grafana. Secrets come from a file named .env beside this one.
# Every port is published on loopback only; see docs/deployment.md.
name: electrical-hub

x-common: &common
  restart: unless-stopped
  logging: {driver: local}

services:
  ems:
    <<: *common
    build: {context: .., dockerfile: deploy/Dockerfile}
    environment:
      EMS_TOKEN: ${EMS_TOKEN:?set it in .env}
      MQTT_PASSWORD: ${MQTT_PASSWORD:?set it in .env}
      INFLUXDB_WRITE_PASSWORD: ${INFLUXDB_WRITE_PASSWORD:?set it in .env}
    ports: ["127.0.0.1:8080:8080"]
    volumes: ["./site:/etc/ems:ro", "ems:/var/lib/ems"]
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    # Time to leave each device in its safe state.
    stop_grace_period: 45s

  mosquitto:
    <<: *common
    image: eclipse-mosquitto:2
    environment:
      MQTT_PASSWORD: ${MQTT_PASSWORD:?set it in .env}
    command:
      - sh
      - -c
      - >-
        rm -f /tmp/passwords && mosquitto_passwd -c -b /tmp/passwords ems "$$MQTT_PASSWORD"
        && chown mosquitto:mosquitto /tmp/passwords && exec mosquitto -c /etc/mosquitto.conf
    ports: ["127.0.0.1:1883:1883"]
    volumes: ["./mosquitto.conf:/etc/mosquitto.conf:ro", "mosquitto:/mosquitto/data"]

  influxdb:
    <<: *common
    image: influxdb:1.11
    environment:
      INFLUXDB_DB: ems
      INFLUXDB_REPORTING_DISABLED: "true"
      INFLUXDB_HTTP_AUTH_ENABLED: "true"
      INFLUXDB_HTTP_LOG_ENABLED: "false"
      INFLUXDB_ADMIN_USER: admin
      INFLUXDB_ADMIN_PASSWORD: ${INFLUXDB_ADMIN_PASSWORD:?set it in .env}
      INFLUXDB_WRITE_USER: ems
      INFLUXDB_WRITE_USER_PASSWORD: ${INFLUXDB_WRITE_PASSWORD:?set it in .env}
      INFLUXDB_READ_USER: grafana
      INFLUXDB_READ_USER_PASSWORD: ${INFLUXDB_READ_PASSWORD:?set it in .env}
    volumes: ["influxdb:/var/lib/influxdb"]

  grafana:
    <<: *common
    image: grafana/grafana:12.1.0
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?set it in .env}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      INFLUXDB_READ_PASSWORD: ${INFLUXDB_READ_PASSWORD:?set it in .env}
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/datasource.yaml:/etc/grafana/provisioning/datasources/ems.yaml:ro
      - ./grafana/provider.yaml:/etc/grafana/provisioning/dashboards/ems.yaml:ro
      - ./grafana/dashboard.json:/etc/grafana/dashboards/ems.json:ro
      - grafana:/var/lib/grafana

volumes: {ems: {}, mosquitto: {}, influxdb: {}, grafana: {}}
