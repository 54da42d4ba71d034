"""Mating parts and taking them apart: `assemble` with its twelve operations, and `extract`."""
