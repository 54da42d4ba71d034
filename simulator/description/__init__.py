"""The true cell, built from the cell file and a seed."""
