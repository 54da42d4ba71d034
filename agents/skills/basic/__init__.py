"""Skills that need no part: `move` and `calibrate`."""
