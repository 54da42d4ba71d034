"""Finding a surface's stiffness, damping and mass from synthetic logs whose true values are known."""

import numpy as np
import pytest
from scipy.signal import butter, lfilter

from agents.estimation.contact_log import identify_log
from agents.estimation.filters import Butterworth
from tests.support import cli, cli_json

CONTACT_M = 0.012
METHODS = ("rls", "network")


def smooth_step(u):
    u = np.clip(u, 0, 1)
    return u * u * (3 - 2 * u)


FORCES_N = {  # That the spring alone would give.
    "sweep": lambda t: -14 + 29 * smooth_step(t / 0.5) + 5 * np.sin(2 * np.pi * (t + 19 / 8 * t * t)),
    "ramp": lambda t: -7 + 7 * t,
    "still": lambda t: 10 + 0 * t,
    "slow sine": lambda t: 10 + 5 * np.sin(2 * np.pi * t),
    "fast sine": lambda t: 10 + 5 * np.sin(24 * np.pi * t),
    "never touches": lambda t: -20 + 5 * np.sin(2 * np.pi * t),
}


def log(motion, stiffness=7e3, damping=100.0, mass=0.5, noise_n=1.15, seed=0, times_s=None):
    """Return the times, positions and forces of a press with one of the motions above, with noise."""
    t = np.arange(0, 4, 1e-3) if times_s is None else times_s
    h = 1e-5
    random = np.random.default_rng(seed)
    before, x, after = (FORCES_N[motion](t + shift_s) / stiffness for shift_s in (-h, 0, h))
    f = stiffness * x + damping * (after - before) / (2 * h) + mass * (after - 2 * x + before) / h**2
    noise = noise_n * random.normal(size=(2, len(t)))
    return t, CONTACT_M + x + 2e-6 * noise[0], np.where(x > 0, np.maximum(f, 0), 0) + noise[1]


def test_the_butterworth_filter_is_scipys():
    samples = np.random.default_rng(0).normal(size=(200, 1))
    ours = Butterworth(120, 1e-3, np.zeros(1))
    assert np.array([ours(value) for value in samples]) == pytest.approx(lfilter(*butter(2, 120, fs=1e3), samples, 0))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("noise_n", "within"), [(0, 2e-3), (1.15, 0.05)])
def test_a_sweep_gives_everything_with_the_contact_point_unknown(method, noise_n, within):
    impedance = identify_log(*log("sweep", noise_n=noise_n), method, None)
    assert impedance == pytest.approx((7e3, 100, 0.5, CONTACT_M), rel=within)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("noise_n", [0, 1.15])
def test_poor_motion_is_not_identifiable(method, noise_n):
    def identified(motion):
        return identify_log(*log(motion, noise_n=noise_n), method, None)[:3]

    assert identified("ramp") == (pytest.approx(7e3, rel=0.02), None, None)
    assert identified("slow sine") == (pytest.approx(7e3, rel=0.02), pytest.approx(100, rel=0.25), None)
    assert identified("still") == identified("fast sine") == identified("never touches") == (None, None, None)


@pytest.mark.parametrize("method", METHODS)
def test_mass_and_damping_are_never_negative(method):
    impedance = identify_log(*log("sweep", damping=-20, mass=-0.05), method, None)
    assert (impedance.damping_ns_per_m, impedance.mass_kg) == (0, 0)


@pytest.mark.parametrize("method", METHODS)
def test_scale_signs_jitter_and_gaps_need_no_help(method):
    times_s = np.delete(np.arange(0, 4, 1e-3) + np.random.default_rng(1).uniform(0, 4e-4, 4000), slice(2000, 2100))
    t, x, f = log("sweep", noise_n=0.1, times_s=times_s)
    impedance = identify_log(t + 1.7e9, -x, -1000 * f, method, None)
    assert impedance == pytest.approx((7e6, 1e5, 500, -CONTACT_M), rel=0.05)


@pytest.mark.parametrize("method", METHODS)
def test_with_forgetting_it_follows_a_surface_that_changes(method):
    t, x, f = log("slow sine", damping=0, mass=0, noise_n=0.1)
    impedance = identify_log(t, x, np.where(t < 1.5, f, 2 * f), method, 0.3)
    assert impedance.stiffness_n_per_m == pytest.approx(14e3, rel=0.03)


def test_the_command(tmp_path):
    def saved(rows):
        np.savetxt(tmp_path / "log.csv", np.transpose(rows), delimiter=",", header="t,x,f", comments="")
        return tmp_path / "log.csv"

    impedance = cli_json("identify", saved(log("sweep")), "--method", "NETWORK")
    assert [impedance[key] for key in ("stiffness_n_per_m", "damping_ns_per_m", "mass_kg")] == pytest.approx(
        [7e3, 100, 0.5], rel=0.05
    )
    assert "mass is not identifiable" in cli("identify", saved(log("ramp"))).stdout
    still = cli("identify", saved(log("still")))
    backward = cli("identify", saved(np.flip(log("ramp"), 1)))
    assert (still.returncode, "not identifiable" in still.stderr) == (1, True)
    assert (backward.returncode, "time does not go forward" in backward.stderr) == (2, True)


@pytest.mark.parametrize("motion", ["ramp", "sweep"])
@pytest.mark.parametrize("bias_n", [3, -25])
def test_a_sensors_bias_in_free_space_is_not_taken_for_contact(motion, bias_n):
    t, x, f = log(motion, noise_n=0.1)
    assert identify_log(t, x, f + bias_n, "rls", None).stiffness_n_per_m == pytest.approx(7e3, rel=0.02)
