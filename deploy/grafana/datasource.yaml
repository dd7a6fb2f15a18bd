apiVersion: 1
datasources:
  - name: Electrical hub
    type: influxdb
    access: proxy
    url: http://influxdb:8086
    user: grafana
    isDefault: true
    jsonData: {dbName: ems, httpMode: GET, timeInterval: 10s}
    secureJsonData:
      password: $INFLUXDB_READ_PASSWORD
