"""The cell's Petri net, its scheduling and its journal."""
