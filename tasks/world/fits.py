"""Whitney's conditions for a round peg in a round hole."""

# What an arm assumes, since it cannot know. This is high for dry steel, so the arm errs toward finding a jam.
ASSUMED_FRICTION = 0.5


def wedging_tilt_rad(peg_diameter_m: float, hole_diameter_m: float, friction: float) -> float:
    """Return the tilt from which a peg can wedge, as it first touches both sides of the hole."""
    return (hole_diameter_m - peg_diameter_m) / hole_diameter_m / friction


def jamming_moment_nm(push_n: float, depth_m: float, friction: float) -> float:
    """Return the moment about the tip that jams a peg when nothing pushes it sideways: λ · r · Fz."""
    return push_n * depth_m / (2 * friction)


def jams(push_n: float, side_n: float, moment_nm: float, depth_m: float, radius_m: float, friction: float) -> bool:
    """Whether these loads on the tip, in one plane and with Whitney's signs, keep the peg from sliding."""
    whitney_lambda = depth_m / (2 * radius_m * friction)
    turning_n = moment_nm / radius_m + friction * (1 + whitney_lambda) * side_n
    return abs(turning_n) >= whitney_lambda * push_n or friction * abs(side_n) >= push_n
