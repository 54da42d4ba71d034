"""Cellwright runs a cell of cooperating robot arms from a cell file and a job file."""
