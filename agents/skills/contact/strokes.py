"""Turns the data of an SVG path into strokes of straight pieces."""

import cmath
import math
import re

from svg.path import Move, parse_path
from svg.path.path import Linear, PathSegment

MAX_POINTS = 2000
_TOLERANCE_M = 5e-5
_PATH_DATA = re.compile(r"\s*[Mm][MmZzLlHhVvCcSsQqTtAaEe\d\s,.+-]*", re.ASCII)
_REMEDY = "give the `d` attribute of a path, such as 'M 0 0 L 20 0'"


def strokes_of(data: str, unit_m: float) -> list[list[tuple[float, float]]]:
    """SVG's y points down the page, so it is turned round, or letters would be mirrored."""
    if not _PATH_DATA.fullmatch(data):
        raise ValueError(f"this is not SVG path data; {_REMEDY}")
    strokes: list[list[complex]] = []
    try:
        for segment in parse_path(data):
            if isinstance(segment, Move):
                strokes.append([segment.end])
            elif isinstance(segment, Linear):
                strokes[-1].append(segment.end)
            else:
                strokes[-1] += _flattened(segment, _TOLERANCE_M / unit_m)
            if sum(map(len, strokes)) > MAX_POINTS or not cmath.isfinite(strokes[-1][-1]):
                raise OverflowError
    except OverflowError:
        raise ValueError(f"the path needs over {MAX_POINTS} points; split it between steps") from None
    except (ValueError, IndexError, AssertionError, ZeroDivisionError) as error:
        raise ValueError(f"cannot read this SVG path ({error}); {_REMEDY}") from None
    if not (drawn := [stroke for stroke in strokes if len(stroke) > 1]):
        raise ValueError("this SVG path draws nothing; add a line or a curve")
    return [[(point.real * unit_m, -point.imag * unit_m) for point in stroke] for stroke in drawn]


def _flattened(curve: PathSegment, tolerance: float) -> list[complex]:
    """A chord strays from its curve by an eighth of the second difference, which falls with the count squared."""
    points = [curve.point(index / 16) for index in range(17)]
    stray = max(abs(a - 2 * b + c) for a, b, c in zip(points, points[1:], points[2:], strict=False)) / 8
    count = min(max(math.ceil(16 * math.sqrt(stray / tolerance)), 1), MAX_POINTS)
    return [curve.point(index / count) for index in range(1, count + 1)]
