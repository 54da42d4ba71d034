"""The two subproblems that every solution is made of, in plain floats for speed.

`turn_onto` turns one vector onto another. `angles_where` turns a vector until it has a given component. At a
singularity any angle will do, and they return the `free_rad` that they are given.
"""

import cmath
import math
from typing import TypeAlias

# Published tables round π, so axes are parallel or meet only this well. Solutions are polished afterwards.
ALIGNED = 1e-5
_NEGLIGIBLE = 1e-9  # A sinusoid of a smaller amplitude is a constant.
SINGULAR = _NEGLIGIBLE**1.5  # A complex number that is smaller has no direction.

Angles: TypeAlias = tuple[float, ...]
Vector3: TypeAlias = tuple[float, float, float]


def cross(first: Vector3, second: Vector3) -> Vector3:
    x, y, z = first
    u, v, w = second
    return y * w - z * v, z * u - x * w, x * v - y * u


def turned(axis: Vector3, vector: Vector3, angle_rad: float) -> Vector3:
    """Return a vector turned about a unit axis, by Rodrigues' formula."""
    u, v, w = axis
    x, y, z = vector
    cosine = math.cos(angle_rad)
    sine = math.sin(angle_rad)
    along = (u * x + v * y + w * z) * (1.0 - cosine)
    return (
        x * cosine + (v * z - w * y) * sine + u * along,
        y * cosine + (w * x - u * z) * sine + v * along,
        z * cosine + (u * y - v * x) * sine + w * along,
    )


def sinusoid(axis: Vector3, vector: Vector3, other: Vector3) -> tuple[complex, float]:
    """Return (a + bi, c) such that other · (vector turned by θ about axis) = a cos θ + b sin θ + c."""
    hx, hy, hz = axis
    x, y, z = vector
    u, v, w = other
    fixed = (hx * x + hy * y + hz * z) * (hx * u + hy * v + hz * w)
    sine = u * (hy * z - hz * y) + v * (hz * x - hx * z) + w * (hx * y - hy * x)
    return x * u + y * v + z * w - fixed + 1j * sine, fixed


def turn_onto(axis: Vector3, vector: Vector3, goal: Vector3, free_rad: float) -> float:
    """Return the turn about `axis` that brings `vector` nearest to `goal`."""
    phasor, _ = sinusoid(axis, vector, goal)
    return cmath.phase(phasor) if abs(phasor) > SINGULAR else free_rad


def angles_where(phasor: complex, fixed: float, wanted: float, free_rad: float) -> Angles:
    """Return the two angles at which a `sinusoid` has the value `wanted`, or none if it never does."""
    size, middle = cmath.polar(phasor)
    if abs(wanted - fixed) > size + ALIGNED:
        return ()
    if size < _NEGLIGIBLE:
        return free_rad, free_rad + math.pi
    cosine = (wanted - fixed) / size
    if -1.0 < cosine < 1.0:
        spread = math.acos(cosine)
    elif cosine < 0:  # It only just reaches the value, at its trough or else at its crest.
        spread = math.pi
    else:
        spread = 0.0
    return middle + spread, middle - spread


def hinge_sinusoid(first_m: complex, second_m: complex) -> tuple[complex, float]:
    """Return the `sinusoid` of half the squared distance across two links in a plane, as the second one turns."""
    return first_m * second_m.conjugate(), (abs(first_m) ** 2 + abs(second_m) ** 2) / 2
