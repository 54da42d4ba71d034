"""The simulator's own account of a run, by which tests and trials judge it."""
