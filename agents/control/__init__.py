"""What runs on every tick. Time is an input; nothing here waits."""
