"""Writing to InfluxDB."""
