"""Writing to InfluxDB and reading from it."""
