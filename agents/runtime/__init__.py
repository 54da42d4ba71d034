"""An agent's two processes: the daemon, which talks to the broker and plans, and the control loop beside it."""
