"""Pure data: units, cell and job files, messages and errors."""
