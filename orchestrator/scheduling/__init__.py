"""Running the net: which job enters, and which step starts next."""
