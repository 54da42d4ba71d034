"""Everything that touches a wire: device interfaces, their implementations and the MQTT link."""
