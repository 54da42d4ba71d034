"""The processes of an agent: the daemon on the broker, and the control loop beside it."""
