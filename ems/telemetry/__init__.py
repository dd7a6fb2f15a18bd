"""What a running site reports: its local history, InfluxDB, MQTT and Prometheus."""
