"""The connection to an MQTT broker. What the messages hold is the job of ``connectors.payloads``."""
