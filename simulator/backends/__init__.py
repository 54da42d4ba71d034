"""Physics engines, behind the one interface that the rest of the simulator uses.

To add an engine, write a class that takes a `WorldDescription` and fits `interface.Physics`, and give it to `World`.
"""
