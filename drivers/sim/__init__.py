"""Drivers for robots and feeders in the simulator."""
