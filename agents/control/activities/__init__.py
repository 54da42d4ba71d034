"""Carrying out each primitive, as a generator that yields once a tick."""
