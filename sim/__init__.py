"""A simulated plant behind real Modbus and MQTT sockets."""
