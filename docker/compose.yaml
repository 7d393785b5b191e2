# The demo as a stack: docker compose -f docker/compose.yaml up --build
# The broker takes anonymous clients, so it has no published port. A real site uses config/mosquitto/.
name: clearwell

x-confined: &confined
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  tmpfs: [/tmp]
  restart: unless-stopped

x-clearwell: &clearwell
  <<: *confined
  build: {context: .., dockerfile: docker/Dockerfile}
  platform: linux/amd64  # epyt ships EPANET for no other Linux
  init: true

services:
  mosquitto:
    <<: *confined
    image: eclipse-mosquitto:2.0.22
    user: "1883:1883"
    volumes:
      - ./mosquitto/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - mosquitto:/mosquitto/data

  clearwell:
    <<: *clearwell
    command: [run, /etc/clearwell/net3.yaml, --broker, "mqtt://mosquitto:1883", --listen, "0.0.0.0:9465", --clock, data]
    environment: [CLEARWELL_DEMO_TOKEN]  # optional: lets the console act and inject
    ports: ["127.0.0.1:9465:9465"]
    volumes: ["state:/var/lib/clearwell"]
    depends_on: [mosquitto]

  town:
    <<: *clearwell
    command: [town, /etc/clearwell/net3.yaml, --broker, "mqtt://mosquitto:1883", --source, "111", --calm-h, "33"]
    healthcheck: {disable: true}
    depends_on: [clearwell]

  prometheus:
    <<: *confined
    image: prom/prometheus:v2.53.4
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus

  grafana:
    <<: *confined
    image: grafana/grafana:11.6.1
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/clearwell.json
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    depends_on: [prometheus]

volumes: {mosquitto: {}, state: {}, prometheus: {}, grafana: {}}
