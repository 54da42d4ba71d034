"""One tick of the control loop: instructions and readings in, commands and outcomes out."""
