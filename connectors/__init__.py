"""Input and output: MQTT brokers, databases and files. Nothing in this package knows about a plant model."""
