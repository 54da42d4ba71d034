"""Turns the data of an SVG path into strokes of straight pieces."""

import cmath
import math
import re

from svg.path import Move, parse_path
from svg.path.path import Linear, PathSegment

MAX_POINTS = 2000
_TOLERANCE_M = 5e-5
_TRIAL_CHORDS = 16  # A curve is first cut into this many, to see how many it needs.
_PATH_DATA = re.compile(r"\s*[Mm][MmZzLlHhVvCcSsQqTtAaEe\d\s,.+-]*", re.ASCII)
_REMEDY = "give the `d` attribute of a path, such as 'M 0 0 L 20 0'"


def strokes_of(data: str, unit_m: float) -> list[list[tuple[float, float]]]:
    """Return the points of each stroke of an SVG path, in metres. Bad data raises `ValueError`.

    SVG's y axis points down the page, so it is turned round, or letters would be mirrored.
    """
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
    drawn = [stroke for stroke in strokes if len(stroke) > 1]
    if not drawn:
        raise ValueError("this SVG path draws nothing; add a line or a curve")
    return [[(point.real * unit_m, -point.imag * unit_m) for point in stroke] for stroke in drawn]


def _flattened(curve: PathSegment, tolerance: float) -> list[complex]:
    """Return points along a curve, after its start, whose chords stay within `tolerance` of it.

    A chord is off its curve by an eighth of the second difference, which falls with the square of the count.
    """
    points = [curve.point(index / _TRIAL_CHORDS) for index in range(_TRIAL_CHORDS + 1)]
    chord_error = max(abs(a - 2 * b + c) for a, b, c in zip(points, points[1:], points[2:], strict=False)) / 8
    count = min(max(math.ceil(_TRIAL_CHORDS * math.sqrt(chord_error / tolerance)), 1), MAX_POINTS)
    return [curve.point(index / count) for index in range(1, count + 1)]
