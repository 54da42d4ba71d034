"""Control laws. Each takes a state and a reading, and returns a command. None touches a device."""
