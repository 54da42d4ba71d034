"""Whitney's conditions for a round peg in a round hole."""

ASSUMED_FRICTION = 0.5  # For an arm, which cannot know it. High for dry steel, so it errs toward finding a jam.


def wedging_tilt_rad(peg_m: float, hole_m: float, friction: float) -> float:
    """Return the tilt from which a peg can wedge, as it first touches both sides of the hole."""
    return (hole_m - peg_m) / hole_m / friction


def jamming_moment_nm(push_n: float, depth_m: float, friction: float) -> float:
    """Return the moment about the tip that jams a peg when nothing pushes it sideways: λ · r · Fz."""
    return push_n * depth_m / (2 * friction)


def jams(push_n: float, side_n: float, moment_nm: float, depth_m: float, radius_m: float, friction: float) -> bool:
    """Whether these loads on the tip, in one plane and with Whitney's signs, keep the peg from sliding."""
    reach = depth_m / (2 * radius_m * friction)  # λ
    turning_n = moment_nm / radius_m + friction * (1 + reach) * side_n
    return abs(turning_n) >= reach * push_n or friction * abs(side_n) >= push_n
