"""Prepares a recorded press for identification: even times, the usual signs, and where it was in contact."""

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline
from scipy.ndimage import uniform_filter1d

from agents.estimation.identification import Identifier, Impedance, Method
from tasks.core.poses import Array

_LEAST_READINGS = 10
_GAP_STEPS = 3.5  # A step of time that is this many times the usual one is a gap.
_SMOOTHING_S = 0.01
_SLOW_WINDOWS = 20  # Smoothed this many times as long, the force shows stiffness alone.
# The tool is in contact above this share of the peak force, and this many standard deviations of the noise.
_TOUCH_SHARE = 0.1
_TOUCH_SIGMAS = 4
_SIGMA_PER_MEDIAN = 1.4826  # Of the magnitude of Gaussian noise.
# The corner at the surface is sought at so many places, on about so many samples.
_CORNERS = 200
_FIT_SAMPLES = 2000
_CORNER_MISFIT = 0.8  # A corner must leave less than this share of a straight line's error.
_FREE_SHARE = 0.7  # The bias is read at least this share of the furthest distance from the surface.


def identify_log(times_s: Array, xs_m: Array, forces_n: Array, method: Method, memory_s: float | None) -> Impedance:
    """Return a surface's impedance from a log of one press. Either of x and f may count in either direction.

    A log whose times make no sense raises `ValueError`.
    """
    steps_s = np.diff(times_s)
    if (steps_s <= 0).any():
        raise ValueError(f"time does not go forward at reading {int((steps_s <= 0).argmax()) + 2}; sort the rows by t")
    if len(times_s) < _LEAST_READINGS:
        return Impedance()
    even_s, logged = _even_times(times_s)
    dt_s = even_s[1] - even_s[0]
    xs_m = CubicSpline(times_s, xs_m)(even_s)
    window = round(_SMOOTHING_S / dt_s) // 2 * 2 + 1  # An odd number of samples.
    pushes_n, pressing = _pushes(xs_m, np.interp(even_s, times_s, forces_n), window)
    touching = logged & pressing
    if not touching.any():
        return Impedance()
    # Into the surface is the way in which the push grows.
    slow_window = _SLOW_WINDOWS * window
    covariance = np.cov(_smoothed(xs_m, slow_window), _smoothed(pushes_n, slow_window))[0, 1]
    inward = 1.0 if covariance >= 0 else -1.0
    identifier = Identifier(dt_s, method, memory_s)
    for x_m, push_n, in_contact in zip((inward * xs_m).tolist(), pushes_n.tolist(), touching.tolist(), strict=True):
        identifier.add(x_m, push_n, in_contact)
    impedance = identifier.estimate()
    if impedance.contact_m is None:
        return impedance
    return impedance._replace(contact_m=inward * impedance.contact_m)


def _even_times(times_s: Array) -> tuple[Array, NDArray[np.bool_]]:
    """Return evenly spaced times over the log, and which of them do not fall in a gap in it."""
    steps_s = np.diff(times_s)
    usual_s = float(np.median(steps_s))
    duration_s = times_s[-1] - times_s[0]
    if not 1e-6 <= usual_s < 0.5 or duration_s > 10 * usual_s * len(times_s):
        raise ValueError(f"the readings are {usual_s:g} s apart, or have long gaps; give one press, with t in seconds")
    even_s = np.linspace(times_s[0], times_s[-1], round(duration_s / usual_s) + 1)
    return even_s, steps_s[np.searchsorted(times_s[1:-1], even_s)] < _GAP_STEPS * usual_s


def _pushes(xs_m: Array, forces_n: Array, window: int) -> tuple[Array, NDArray[np.bool_]]:
    """Return the forces with their bias removed and a push positive, and where they stand clear of the noise."""
    smooth_n = _smoothed(forces_n, window)
    bias_n = _bias_n(_smoothed(xs_m, window), smooth_n)
    smooth_n = smooth_n - bias_n
    sign = 1.0 if smooth_n.max() >= -smooth_n.min() else -1.0
    smooth_n = sign * smooth_n
    pushes_n = sign * (forces_n - bias_n)
    # A second difference has six times the variance of white noise, and smoothing divides that by the window.
    noise_n = _SIGMA_PER_MEDIAN * np.median(np.abs(np.diff(pushes_n, 2))) / np.sqrt(6 * window)
    return pushes_n, smooth_n > max(_TOUCH_SHARE * smooth_n.max(), _TOUCH_SIGMAS * noise_n)


def _smoothed(values: Array, window: int) -> Array:
    smoothed: Array = uniform_filter1d(values, window, mode="nearest")
    return smoothed


def _bias_n(xs_m: Array, forces_n: Array) -> float:
    """Return the force in free space, or zero if the log has none.

    Plotted against x, the force is flat in free space, and turns a corner at the surface. Every corner is tried.
    """
    stride = len(xs_m) // _FIT_SAMPLES + 1
    all_speeds = np.gradient(xs_m)
    accelerations = np.gradient(all_speeds)[::stride]
    speeds = all_speeds[::stride]
    xs_m = xs_m[::stride]
    forces_n = forces_n[::stride]

    def misfit(depths_m: Array) -> float:
        """Return the squared error of the best model that is in contact where these depths are positive."""
        in_contact = depths_m > 0
        terms = (depths_m * in_contact, speeds * in_contact, accelerations * in_contact)
        columns = np.column_stack((np.ones(len(xs_m)), *terms))
        columns /= np.abs(columns).max(axis=0) + 1e-30
        return float(np.square(columns @ np.linalg.lstsq(columns, forces_n)[0] - forces_n).sum())

    candidates_m = []
    for corner_m in np.linspace(xs_m.min(), xs_m.max(), _CORNERS + 2)[1:-1]:
        for inward in (1, -1):
            depths_m = inward * (xs_m - corner_m)
            # Free space is where the log begins or ends. A flat anywhere else is a sensor at the end of its range.
            if min(depths_m[0], depths_m[-1]) < 0:
                candidates_m.append(depths_m)
    best_m = min(candidates_m, key=misfit, default=None)
    always_in_contact_m = xs_m - 2 * xs_m.min() + xs_m.max()
    if best_m is None or misfit(best_m) >= _CORNER_MISFIT * misfit(always_in_contact_m):
        return 0.0
    return float(np.median(forces_n[best_m <= _FREE_SHARE * best_m.min()]))
