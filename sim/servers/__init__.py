"""The device side of Modbus and MQTT: a simulated plant behind true register maps and topics."""
