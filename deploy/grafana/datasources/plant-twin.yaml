apiVersion: 1
datasources:
  - name: Prometheus
    uid: prometheus
    type: prometheus
    access: proxy
    url: http://prometheus:9090
    jsonData: { timeInterval: 30s }
  - name: InfluxDB
    uid: influxdb
    type: influxdb
    access: proxy
    url: http://influxdb:8086
    user: grafana
    jsonData: { dbName: plant, httpMode: GET }
    secureJsonData:
      password: $__file{/run/secrets/influx_grafana}
