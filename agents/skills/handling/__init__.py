"""Picking parts up and putting them down: `grip`, `place`, and picking from feeders."""
