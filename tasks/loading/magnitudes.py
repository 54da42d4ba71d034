"""Warns of values that are probably wrong by a unit's factor, such as a gripper that opens 85 m.

The ranges are far wider than any cell needs, and are assumed. A value outside them is still used as written.
"""

import math
from collections.abc import Iterator
from typing import Any

from tasks.core.errors import Problem
from tasks.core.units import COMMON_UNITS, parse_quantity
from tasks.loading.documents import Document
from tasks.loading.yaml_text import Location

# By SI unit: the least and the greatest believable magnitude, apart from zero.
_RANGES = {
    "m": (0.0, 20.0),
    "rad": (0.0, 4 * math.pi + 1e-6),
    "kg": (1e-6, 1500.0),
    "s": (0.0, math.inf),
    "m/s": (1e-5, 10.0),
    "rad/s": (0.0, 50.0),
    "m/s^2": (0.0, 200.0),
    "rad/s^2": (0.0, 250.0),
    "N": (0.0, 10_000.0),
    "N*m": (0.0, 20_000.0),
    "N/m": (0.0, 1e10),
}
# Narrower ranges, for the values under some keys.
_RANGES_BY_KEY = {
    ("m", "box"): (1e-4, 20.0),
    ("m", "length"): (2e-4, 20.0),
    ("m", "diameter"): (2e-4, 3.0),
    ("m", "radius"): (1e-4, 2.0),
    ("m", "depth"): (2e-4, 1.0),
    ("m", "opening"): (1e-3, 0.6),
    ("m", "com"): (0.0, 2.0),
    ("m", "tcp"): (0.0, 3.0),
    ("m", "mount"): (0.0, 3.0),
    ("m", "grasps"): (0.0, 5.0),
    ("m", "chamfer"): (0.0, 0.05),
    ("m", "pitch"): (5e-5, 0.05),
    ("m", "travel"): (0.0, 0.2),
    ("m", "clearance"): (1e-4, 0.5),
    ("m", "tolerance"): (0.0, 0.1),
    ("m", "within"): (1e-4, 0.3),
    ("m", "offset"): (0.0, 0.3),
    ("m", "blend"): (0.0, 2.0),
    ("m", "lift"): (1e-3, 2.0),
    ("m", "a"): (0.0, 5.0),
    ("m", "d"): (0.0, 5.0),
    ("rad", "range"): (0.0, 100.0),
    ("m/s", "gripper"): (1e-3, 3.0),
    ("s", "servo_lag"): (1e-4, 1.0),
    ("s", "timeout"): (0.05, math.inf),
    ("kg", "tool"): (0.005, 1500.0),
    ("N", "max_force"): (0.2, 10_000.0),
    ("N", "limits"): (0.2, 10_000.0),
    ("N*m", "limits"): (0.05, 20_000.0),
    ("N*m", "thread"): (0.01, 2000.0),
    ("m/s^2", "limits"): (0.01, 200.0),
    ("N/m", "tool"): (500.0, 1e8),
}


def doubtful_magnitudes(document: Document) -> list[Problem]:
    """Return a warning for each such value in a cell, job or model file."""
    problems = []
    for location, text in _texts(document.data, ()):
        quantity = _in_si(text)
        if quantity is None:
            continue
        value, si_unit = quantity
        keys = [key for key in reversed(location) if isinstance(key, str)]
        narrower = (_RANGES_BY_KEY[si_unit, key] for key in keys[:3] if (si_unit, key) in _RANGES_BY_KEY)
        least, most = next(narrower, _RANGES[si_unit])
        if value and not least <= abs(value) <= most:
            size = "small" if abs(value) < least else "large"
            problems.append(document.problem(location, f"{keys[0]}: {text} is very {size} for this; check its unit"))
    return list(dict.fromkeys(problems))


def _texts(data: Any, location: Location) -> Iterator[tuple[Location, str]]:
    """Yield each text that starts like a number, with its location."""
    if isinstance(data, dict | list):
        for key, item in data.items() if isinstance(data, dict) else enumerate(data):
            yield from _texts(item, (*location, key))
    elif isinstance(data, str) and data[:1] in "+-−.0123456789" and len(data) < 80:
        yield location, data


def _in_si(text: str) -> tuple[float, str] | None:
    unit = text.lstrip("+-−.0123456789 ")
    # A common unit is looked up without loading pint. One that has no range here is not judged.
    common = [si_unit for si_unit, units in COMMON_UNITS.items() if unit in units]
    for si_unit in common or _RANGES:
        try:
            if si_unit in _RANGES:
                return parse_quantity(text, si_unit, si_unit), si_unit
        except ValueError:
            continue
    return None
