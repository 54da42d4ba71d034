"""Starting a cell's processes, and connecting them to their broker and devices."""
