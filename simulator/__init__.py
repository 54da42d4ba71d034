"""The physical world, in MuJoCo. The only code that knows the true state."""
