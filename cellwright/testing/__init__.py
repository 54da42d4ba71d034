"""Simulated cells for tests and trials."""
