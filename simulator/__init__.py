"""The true cell, simulated. This is the only code that knows the true state; agents see it through drivers."""
