apiVersion: 1
providers:
  - name: Electrical hub
    type: file
    options: {path: /etc/grafana/dashboards}
