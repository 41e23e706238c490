global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  - job_name: sps
    # A service's name resolves to every one of its replicas.
    dns_sd_configs:
      - names: [ephemeris, constraints, downlink, selection, coverage, autoplan, monitor]
        type: A
        port: 9701
        refresh_interval: 15s
