"""The messages and topics on the broker."""
