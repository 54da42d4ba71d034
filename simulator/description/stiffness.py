"""How stiff the simulator's contacts and constraints are."""

# MuJoCo's default contact is so soft that a peg passes through 0.3 mm of steel. These keep it to microns.
SOLREF = (0.001, 1.0)
SOLIMP = (0.99, 0.9999, 1e-5, 0.5, 2.0)
WELD_SOLIMP = (0.9999, 0.9999, 0.001, 0.5, 2.0)
