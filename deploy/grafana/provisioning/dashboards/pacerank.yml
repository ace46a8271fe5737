apiVersion: 1
providers:
  - name: pacerank
    type: file
    options:
      path: /etc/grafana/dashboards
