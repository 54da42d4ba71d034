"""The orchestrator's process on the broker."""
