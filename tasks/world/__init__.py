"""The world model: what stands in the cell, and where each thing is believed to be."""
