"""Robots: their kinematic models, from a DH table or a URDF, and their devices and tools."""
