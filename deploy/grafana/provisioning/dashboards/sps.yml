apiVersion: 1
providers:
  - name: sps
    type: file
    options:
      path: /etc/grafana/dashboards
