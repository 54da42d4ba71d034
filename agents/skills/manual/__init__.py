"""Skills in which a person moves the arm: `teleop` and `guide`."""
