"""The MuJoCo backend. No other part of the simulator imports MuJoCo or sees its objects, which have no types."""
