"""From MQTT messages to readings, in the shapes that gateways send."""
