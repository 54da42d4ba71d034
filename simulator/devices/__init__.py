"""Models of arms, force sensors, grippers, clamps and feeders. They act on the world through a physics backend."""
