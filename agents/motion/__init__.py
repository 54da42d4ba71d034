"""Planning: paths, their timing and their clearance. Never runs in the control loop."""
