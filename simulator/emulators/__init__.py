"""Stand-ins for real devices. Each speaks its device's own bytes, and is backed by the simulated world.

They share no protocol code with the hardware drivers, so that a mistake in a driver is not repeated at the far end.
"""
