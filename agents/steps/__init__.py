"""Taking one robot through one step: as a dry run, or for real."""
