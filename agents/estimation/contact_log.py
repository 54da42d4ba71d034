"""Prepares a recorded press for identification: even times, the usual signs, and where it was in contact."""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import uniform_filter1d

from agents.estimation.identification import Identifier, Impedance, Method
from tasks.core.poses import Array

_SMOOTHING_S = 0.01
_TOUCHING = 0.1  # Of the peak force.
_CORNER = 0.8  # How much better than a straight line a corner must fit.
_GAP = 3.5  # In usual steps of time.


def identify_log(times_s: Array, xs_m: Array, forces_n: Array, method: Method, memory_s: float | None) -> Impedance:
    """Either of x and f may count the other way."""
    steps_s = np.diff(times_s)
    if (steps_s <= 0).any():
        raise ValueError(f"time does not go forward at reading {int((steps_s <= 0).argmax()) + 2}; sort the rows by t")
    if len(times_s) < 10:
        return Impedance()
    usual_s = float(np.median(steps_s))
    if not 1e-6 <= usual_s < 0.5 or times_s[-1] - times_s[0] > 10 * usual_s * len(times_s):
        raise ValueError(f"the readings are {usual_s:g} s apart, or have long gaps; give one press, with t in seconds")
    even_s = np.linspace(times_s[0], times_s[-1], round((times_s[-1] - times_s[0]) / usual_s) + 1)
    dt_s = even_s[1] - even_s[0]
    logged = steps_s[np.searchsorted(times_s[1:-1], even_s)] < _GAP * usual_s
    xs_m = CubicSpline(times_s, xs_m)(even_s)
    forces_n = np.interp(even_s, times_s, forces_n)

    width = round(_SMOOTHING_S / dt_s) // 2 * 2 + 1
    smooth_n = uniform_filter1d(forces_n, width, mode="nearest")
    bias_n = _bias_n(uniform_filter1d(xs_m, width, mode="nearest"), smooth_n)
    forces_n = forces_n - bias_n
    smooth_n = smooth_n - bias_n
    sign = 1.0 if smooth_n.max() >= -smooth_n.min() else -1.0
    forces_n = sign * forces_n
    smooth_n = sign * smooth_n
    noise_n = 1.4826 * np.median(np.abs(np.diff(forces_n, 2))) / np.sqrt(6 * width)
    touching = logged & (smooth_n > max(_TOUCHING * smooth_n.max(), 4 * noise_n))
    if not touching.any():
        return Impedance()
    slow = [uniform_filter1d(each, 20 * width, mode="nearest") for each in (xs_m, forces_n)]
    inward = 1.0 if np.cov(*slow)[0, 1] >= 0 else -1.0
    identifier = Identifier(dt_s, method, memory_s)
    for sample in zip((inward * xs_m).tolist(), forces_n.tolist(), touching.tolist(), strict=True):
        identifier.add(*sample)
    found = identifier.estimate()
    return found if found.contact_m is None else found._replace(contact_m=inward * found.contact_m)


def _bias_n(xs_m: Array, forces_n: Array) -> float:
    """Return the force in free space, if the log has any: where, against x, it is flat and then turns a corner."""
    speeds = np.gradient(xs_m)
    xs_m, forces_n, speeds, changes = (
        each[:: len(each) // 2000 + 1] for each in (xs_m, forces_n, speeds, np.gradient(speeds))
    )

    def misfit(depths_m: Array) -> float:
        columns = np.column_stack(
            (np.ones(len(xs_m)), *(each * (depths_m > 0) for each in (depths_m, speeds, changes)))
        )
        columns /= np.abs(columns).max(axis=0) + 1e-30
        return float(np.square(columns @ np.linalg.lstsq(columns, forces_n)[0] - forces_n).sum())

    depths_m = (
        way * (xs_m - corner_m) for corner_m in np.linspace(xs_m.min(), xs_m.max(), 202)[1:-1] for way in (1, -1)
    )
    # Flat where the log begins or ends. Anywhere else, it is a sensor at the end of its range.
    best_m = min(
        (each for each in depths_m if min(each[0], each[-1]) < 0),
        key=misfit,
        default=None,
    )
    if best_m is None or misfit(best_m) >= _CORNER * misfit(xs_m - 2 * xs_m.min() + xs_m.max()):
        return 0.0
    return float(np.median(forces_n[best_m <= 0.7 * best_m.min()]))
