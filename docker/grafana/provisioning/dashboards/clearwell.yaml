apiVersion: 1
providers:
  - {name: clearwell, type: file, options: {path: /etc/grafana/dashboards}}
