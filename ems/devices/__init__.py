"""Real equipment over Modbus and MQTT, in the site's units and signs."""
