"""The contact scenarios, each judged from the simulator's state. The tests and the benchmark share them."""

import numpy as np
from scipy.signal import lfilter
from scipy.spatial import KDTree

from agents.control.primitives import Hybrid
from agents.skills.contact.strokes import strokes_of
from tasks.core.bundled import CONFIGS
from tests.support import Bench, edited

WRIST = CONFIGS / "wrist"
PLANAR = CONFIGS / "planar"
MATERIALS = {"foam": 7e3, "rubber": 44e3}  # The true stiffness of each, in N/m.
WITH_A_SENSOR = {"robots.arm.sensor": {"driver": "sim"}}  # A rigid sensor, in place of the compliant wrist.
SURFACE = "track_surface: {{surface: plate, force: {0} N, points: [[-90 mm, 45 mm], [90 mm, 45 mm]]}}"
EDGE = (
    "track_edge: {{surface: plate, wall: fence_TOP, force: {0} N, wall_force: {1} N,"
    " points: [[-80 mm, -50 mm], [80 mm, -50 mm]]}}"
)
LETTERS = "M 28 6 A 16 16 0 1 0 28 26 M 38 0 L 47 32 L 56 10 L 65 32 L 74 0"


class Run:
    """Runs one job in an example's cell with some `changes`, and records the truth on every tick.

    Each of its arrays has one row for each tick.
    """

    def __init__(self, example, folder, changes, steps, fixtures=(), seed=0, on_tick=lambda bench: None):
        self.bench = Bench(edited(example / "cell.yaml", folder, changes), seed)
        self._normals = {name: self.bench.world.pose(name).rotation[:, 2] for name in fixtures}
        self._on_tick = on_tick
        self._times_s = []
        self._controlled = []
        self._tips_m = []
        self._forces_n = []
        self.report = self.bench.do(*steps, on_tick=self._record)

    def _record(self):
        world = self.bench.world
        tip_m = world.pose("STYLUS").apply((0, 0, 0.005)) if "STYLUS" in world.parts else world.pose("arm").position_m
        self._times_s.append(world.time_s)
        self._controlled.append(isinstance(self.bench.controllers["arm"].primitive, Hybrid))
        self._tips_m.append(tip_m.tolist())
        self._forces_n.append([world.contact_force_n(name) @ normal for name, normal in self._normals.items()])
        self._on_tick(self.bench)

    def resumed(self):
        """Go on after a controlled stop."""
        self.bench.resume()
        self.bench.carry_on(self._record)
        self.report = self.bench.scheduler.report(self.report.job)

    @property
    def times_s(self):
        return np.array(self._times_s)

    @property
    def controlled(self):
        """Whether the arm was under hybrid control."""
        return np.array(self._controlled)

    @property
    def tips_m(self):
        """Where the centre of the stylus's ball was, or else the tool point."""
        return np.array(self._tips_m)

    @property
    def forces_n(self):
        """The force along the normal of each of the `fixtures`, after a 30 Hz filter."""
        weight = 1 - np.exp(-2 * np.pi * 30 * np.median(np.diff(self.times_s)))
        return lfilter([weight], [1, weight - 1], self._forces_n, axis=0)

    @property
    def measured(self):
        """The figures that the last step reported. It must have ended well."""
        assert self.report.outcome == "done", self.report.steps[-1].reason
        return self.report.steps[-1].measured.get("arm", {})


def sliding(run, wanted_n):
    """Return the RMS error and the least force on each fixture, while the tip travels."""
    assert run.report.outcome == "done", run.report.steps[-1].reason
    xs_m = run.tips_m[run.controlled, 0]
    travelling = (xs_m > xs_m[0] + 0.002) & (np.maximum.accumulate(xs_m) < xs_m.max() - 0.002)
    forces_n = run.forces_n[run.controlled][travelling]
    assert len(forces_n) > 3500
    return np.sqrt(np.square(forces_n - wanted_n).mean(axis=0)), forces_n.min(axis=0)


def sag_m(folder, compensation, seed=0):
    """Return how far a sideways push of 3 N moves the tip, with this share of the sag cancelled."""
    push = {"simulation.robots.arm.pushes": [{"at": "2 s", "duration": "9 s", "force": ["3 N", "0 N", "0 N"]}]}
    run = Run(WRIST, folder, push, [f"hybrid: {{duration: 4 s, compensation: {compensation}}}"], seed=seed)
    before_m = run.tips_m[(run.times_s > 1.5) & (run.times_s < 2)].mean(axis=0)
    return np.linalg.norm(run.tips_m[(run.times_s > 3.5) & run.controlled] - before_m, axis=1).max()


def writing(folder, changes, seed=0):
    """Return the line asked for, where the pen's centre was while it pressed, and the most that they are apart."""
    run = Run(
        WRIST, folder, changes, [f"write: {{surface: plate, at: [-40 mm, 25 mm], svg: {LETTERS}}}"], ["plate"], seed
    )
    assert run.report.outcome == "done", run.report.steps[-1].reason
    ink_m = (run.tips_m[run.forces_n[:, 0] > 0.05] - run.bench.cell.fixtures["plate"].position)[:, :2]
    strokes = strokes_of(LETTERS, 1e-3)
    line_m = np.vstack([np.linspace(stroke[:-1], stroke[1:], 500).reshape(-1, 2) for stroke in strokes])
    line_m += (-0.04, 0.025)
    off_line_m, _ = KDTree(line_m).query(ink_m)
    missed_m, _ = KDTree(ink_m).query(line_m)
    return line_m, ink_m, max(off_line_m.max(), missed_m.max())


def probed(folder, material, options, changes=None, seed=0):
    """Return what `probe_surface` reports of a material, with these further options."""
    step = f"probe_surface: {{surface: {material}, within: 1 mm, {options}}}"
    return Run(PLANAR, folder, changes or {}, [step], seed=seed).measured


def swept(folder, material, seed=0):
    """Return what a sweep of frequencies finds of a material with 100 N·s/m of damping and 0.5 kg of mass."""
    truth = f"simulation.fixtures.{material}"
    heavy = {f"{truth}.damping": "100 N*s/m", f"{truth}.mass": "0.5 kg"}
    return probed(folder, material, "sweep: [1 Hz, 20 Hz], duration: 5 s", heavy, seed)


def published_test(folder, material, wave_n, rate, seed=0):
    """Return the RMS error from 5 s on, but for half a second after each change of level, and the run."""
    wave = f", wave: {{force: {wave_n} N, frequency: 0.5 Hz}}" if wave_n else ""
    step = (
        f"press: {{surface: {material}, within: 1 mm, force: [10 N, 20 N], every: 2.5 s, duration: 10 s{wave},"
        f" torque_control: {{law: learning, learning_rate: {rate}}}}}"
    )
    run = Run(PLANAR, folder, {}, [step], [material], seed)
    assert run.report.outcome == "done", run.report.steps[-1].reason
    times_s = run.times_s - run.times_s[run.controlled][-1] + 10
    errors_n = run.forces_n[:, 0] - np.where(times_s // 2.5 % 2, 20, 10) - wave_n * np.sin(np.pi * times_s)
    settled = (times_s > 5) & (times_s < 10) & (times_s % 2.5 > 0.5) & (times_s % 2.5 < 2.49)
    return np.sqrt(np.square(errors_n[settled]).mean()), run


# For each kind of arm: its example, the changes to that cell, and the fixture to press on.
ARMS = {"sensor": (WRIST, WITH_A_SENSOR, "plate"), "wrist": (WRIST, {}, "plate"), "torque": (PLANAR, {}, "foam")}


def pressed(folder, arm, stiffness_kn_per_m, seed=0):
    """Press with 10 N and no gains. Return the peak, and the worst error in half a second near the end."""
    example, changes, name = ARMS[arm]
    changes = changes | {f"simulation.fixtures.{name}": {"stiffness": f"{stiffness_kn_per_m} kN/m"}}
    run = Run(example, folder, changes, [f"press: {{surface: {name}, within: 2 mm, duration: 2 s}}"], [name], seed)
    assert run.report.outcome == "done", run.report.steps[-1].reason
    before_end_s = run.times_s[run.controlled][-1] - run.times_s
    return run.forces_n.max(), np.abs(run.forces_n[(before_end_s > 0.7) & (before_end_s < 1.2)] - 10).max()
