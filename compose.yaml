# The whole system on one host:
#   deploy/make-secrets.sh
#   docker compose --env-file deploy/secrets.env up --build
name: sps

x-image: &image
  image: ${SPS_IMAGE:-spherex-sps}
  pull_policy: never
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-service: &service
  <<: *image
  depends_on: [nats]
  healthcheck:
    # One string, because Debian's podman-compose misquotes a list.
    test: python -c 'import urllib.request as r; r.urlopen("http://127.0.0.1:9701/readyz", timeout=3)'
    interval: 15s
    start_period: 5m

services:
  nats:
    <<: *image
    build: {context: ., dockerfile: deploy/Dockerfile}
    entrypoint: [nats-server, -c, /etc/nats/nats.conf, -a, 0.0.0.0, -m, "8222", -sd, /data]
    environment:
      SPS_PASSWORD_EPHEMERIS: ${SPS_PASSWORD_EPHEMERIS:?see deploy/make-secrets.sh}
      SPS_PASSWORD_CONSTRAINTS: ${SPS_PASSWORD_CONSTRAINTS:?see deploy/make-secrets.sh}
      SPS_PASSWORD_DOWNLINK: ${SPS_PASSWORD_DOWNLINK:?see deploy/make-secrets.sh}
      SPS_PASSWORD_SELECTION: ${SPS_PASSWORD_SELECTION:?see deploy/make-secrets.sh}
      SPS_PASSWORD_COVERAGE: ${SPS_PASSWORD_COVERAGE:?see deploy/make-secrets.sh}
      SPS_PASSWORD_GROUND: ${SPS_PASSWORD_GROUND:?see deploy/make-secrets.sh}
      SPS_PASSWORD_PIPELINE: ${SPS_PASSWORD_PIPELINE:?see deploy/make-secrets.sh}
      SPS_PASSWORD_PLANNER: ${SPS_PASSWORD_PLANNER:?see deploy/make-secrets.sh}
      SPS_PASSWORD_SWEEP: ${SPS_PASSWORD_SWEEP:?see deploy/make-secrets.sh}
      SPS_PASSWORD_CONSOLE: ${SPS_PASSWORD_CONSOLE:?run deploy/make-secrets.sh, which adds it}
    ports: ["127.0.0.1:${SPS_PORT:-4222}:4222"]
    volumes: ["./deploy/nats:/etc/nats:ro", "nats:/data"]

  ephemeris:
    <<: *service
    command: [serve, ephemeris, --http-host, 0.0.0.0, --http-port, "9701"]
    environment:
      SPS_SERVER: nats://ephemeris:${SPS_PASSWORD_EPHEMERIS:?see deploy/make-secrets.sh}@nats:4222

  constraints:
    <<: *service
    command: [serve, constraints, --http-host, 0.0.0.0, --http-port, "9701"]
    environment:
      SPS_SERVER: nats://constraints:${SPS_PASSWORD_CONSTRAINTS:?see deploy/make-secrets.sh}@nats:4222

  downlink:
    <<: *service
    command: [serve, downlink, --http-host, 0.0.0.0, --http-port, "9701"]
    environment:
      SPS_SERVER: nats://downlink:${SPS_PASSWORD_DOWNLINK:?see deploy/make-secrets.sh}@nats:4222

  selection:
    <<: *service
    command: [serve, selection, --http-host, 0.0.0.0, --http-port, "9701"]
    environment:
      SPS_SERVER: nats://selection:${SPS_PASSWORD_SELECTION:?see deploy/make-secrets.sh}@nats:4222

  coverage:
    <<: *service
    command:
      [serve, coverage, --http-host, 0.0.0.0, --http-port, "9701", --flight-rules, /etc/sps/flight-rules.toml]
    volumes: ["./deploy/flight-rules.toml:/etc/sps/flight-rules.toml:ro"]
    environment:
      SPS_SERVER: nats://coverage:${SPS_PASSWORD_COVERAGE:?see deploy/make-secrets.sh}@nats:4222

  # It only holds candidates. Add `--release, KINDS` to have it publish them too.
  autoplan:
    <<: *service
    command: [autoplan, --http-host, 0.0.0.0, --http-port, "9701"]
    environment:
      SPS_SERVER: nats://planner:${SPS_PASSWORD_PLANNER:?see deploy/make-secrets.sh}@nats:4222

  # It has no login, so its port is published on loopback alone. Put a proxy that authenticates
  # in front of it for anyone else, and add that proxy's name with `--allow-host, NAME`.
  console:
    <<: *service
    command: [console, --host, 0.0.0.0, --port, "9701", --behind-proxy]
    environment:
      SPS_SERVER: nats://console:${SPS_PASSWORD_CONSOLE:?run deploy/make-secrets.sh, which adds it}@nats:4222
    ports: ["127.0.0.1:${SPS_CONSOLE_PORT:-9700}:9701"]

  monitor:
    <<: *service
    command: [monitor, /data, --nats, "nats:8222", --http-host, 0.0.0.0, --http-port, "9701"]
    volumes: ["nats:/data:ro"]

  alertmanager:
    image: prom/alertmanager:v0.27.0
    restart: unless-stopped
    ports: ["127.0.0.1:9093:9093"]
    volumes: ["./deploy/alertmanager:/etc/alertmanager:ro", "alertmanager:/alertmanager"]

  prometheus:
    image: prom/prometheus:v2.53.0
    restart: unless-stopped
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      # The default of 15 days is too short to compare a month with the one before.
      - --storage.tsdb.retention.time=100d
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./deploy/prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]

  grafana:
    image: grafana/grafana:11.1.0
    restart: unless-stopped
    depends_on: [prometheus]
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${SPS_PASSWORD_GRAFANA:?see deploy/make-secrets.sh}
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./deploy/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro

volumes:
  nats:
  alertmanager:
  prometheus:
