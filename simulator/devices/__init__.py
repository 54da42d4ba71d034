"""Models of arms, sensors, grippers and feeders."""
