"""The agents' side of the link to the simulator."""
