"""One robot's mind: kinematics, motion, control laws, skills and the daemon."""
