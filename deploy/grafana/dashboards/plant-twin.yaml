apiVersion: 1
providers:
  - name: Plant Twin
    type: file
    options:
      path: /etc/grafana/provisioning/dashboards
