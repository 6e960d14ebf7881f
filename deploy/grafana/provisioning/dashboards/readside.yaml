apiVersion: 1
providers:
  - name: Readside
    type: file
    options:
      path: /etc/grafana/dashboards
