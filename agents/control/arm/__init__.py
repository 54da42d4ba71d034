"""One arm as the control loop sees it: its readings, and the guarded way to command it."""
