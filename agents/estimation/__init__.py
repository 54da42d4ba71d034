"""Estimates from force readings: the contact wrench, a payload's mass, a surface's stiffness."""
