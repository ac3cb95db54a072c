"""The outside world: brokers, databases, files. Nothing here knows a plant model."""
