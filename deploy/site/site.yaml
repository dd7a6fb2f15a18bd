# The site that compose.yaml runs. Put your own plant and devices in place of these, and keep the last three keys.
version: 1
name: My site

pv:
  - name: roof
    rated_kw: 50
    device: {profile: sunspec, modbus: {host: inverter.example, unit: 1}}
batteries:
  - name: bank
    capacity_kwh: 100
    charge_kw: 50
    discharge_kw: 50
    device: {profile: sunspec, modbus: {host: battery.example, unit: 1}}
grid:
  import_limit_kw: 80
  export_limit_kw: 20
  buy: {price: 0.30}
  sell: {price: 0.05}
  device: {profile: eastron-sdm630, modbus: {host: meter.example, unit: 1}}

web: {host: 0.0.0.0, port: 8080, token: "${EMS_TOKEN}"}
mqtt: {host: mosquitto, username: ems, password: "${MQTT_PASSWORD}"}
influxdb: {url: "http://influxdb:8086", database: ems, username: ems, password: "${INFLUXDB_WRITE_PASSWORD}"}
