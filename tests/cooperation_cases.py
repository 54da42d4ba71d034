"""Cooperative runs with their true forces, for the tests and the benchmarks."""

from typing import NamedTuple

import numpy as np

from agents.control.primitives import Move
from agents.estimation.wrench import smoothing
from simulator.description import names
from tasks.core.bundled import CONFIGS
from tasks.core.poses import GRAVITY_MPS2
from tests.support import Bench, edited

BEAM = CONFIGS / "beam"
TRIO = CONFIGS / "trio"
LAWS = {"position": "position", "direct": "direct", "impedance": "impedance", "admittance": "admittance", "auto": "job"}
REFERENCE = {"force": ["1 N", "2 N", "3 N"], "torque": ["200 N*mm", "100 N*mm", "50 N*mm"]}


def grip_wrench(grip):
    """The true wrench on a tool from what it holds, in the tool's axes: its grip's springs and dampers."""
    return -(grip.spring_force + grip.damper_force)


class Run(NamedTuple):
    step: object
    times_s: np.ndarray  # From the start of the shared move.
    wrenches: dict  # By robot, after a 30 Hz filter. Forces are in the tool's axes.
    rotations: dict


def carried(bench, job):
    times_s = []
    wrenches = {name: [] for name in bench.controllers}
    rotations = {name: [] for name in bench.controllers}
    filtered = dict.fromkeys(bench.controllers, 0.0)
    grips = {name: bench.world.physics.joints_of(names.pad(name)) for name in bench.controllers}

    def watch():
        sharing = all(isinstance(each.primitive, Move) and each.primitive.shared for each in bench.controllers.values())
        for name in bench.controllers:
            filtered[name] = filtered[name] + smoothing(30, 0.002) * (grip_wrench(grips[name]) - filtered[name])
            if sharing:
                wrenches[name].append(filtered[name])
                rotations[name].append(bench.world.pose(name).rotation)
        if sharing:
            times_s.append(bench.world.time_s)

    step = bench.do(job, on_tick=watch).steps[0]
    arrays = ({name: np.array(rows) for name, rows in each.items()} for each in (wrenches, rotations))
    return Run(step, np.subtract(times_s, times_s[0]), *arrays)


def beam_run(law, folder, seed=0, cell=None, follow=None, still=False):
    """Return the step, the times, and the wrench that the follower puts on the beam, which starts unloaded."""
    changes = {f"follow.{key}": value for key, value in (follow or {}).items()}
    if still:
        start = {"position": ["660 mm", "-380 mm", "1250 mm"], "rpy": ["0 deg", "0 deg", "-29.93151 deg"]}
        changes |= {"via": None, "to": start, "dwell": "6 s"}
    job = edited(BEAM / f"{LAWS[law]}.yaml", folder, {f"steps.0.carry.{key}": value for key, value in changes.items()})
    run = carried(Bench(edited(BEAM / "cell.yaml", folder, cell or {}), seed), job)
    return run.step, run.times_s, run.wrenches["follower"][0] - run.wrenches["follower"]


def peak_and_settled_n(wrench):
    force_n = np.linalg.norm(wrench[:, :3], axis=1)
    return force_n.max(), np.linalg.norm(wrench[-250:, :3].mean(axis=0))


def disturbance(at_s):
    return {
        "simulation.robots.follower.pushes": [
            {"force": ["0 N", "0 N", "10 N"], "at": f"{at_s} s", "duration": "0.05 s"}
        ]
    }


def trio_figures(seed):
    """Return the run, the peak internal force, and the worst error of any arm's share once the panel is clear."""
    bench = Bench(TRIO / "cell.yaml", seed)
    run = carried(bench, TRIO / "job.yaml")
    # The lever rule for the three grasps, solved by hand: the west arm is 335 mm from the centre, the others 200.
    shares = {"west": 200 / 535, "north": 335 / 1070, "south": 335 / 1070}
    forces_n = np.array([np.einsum("tij,tj->ti", run.rotations[name], run.wrenches[name][:, :3]) for name in shares])
    # What is left once each arm has its share of the total, which is the panel's weight and inertia.
    internal_n = forces_n - np.array(list(shares.values()))[:, None, None] * forces_n.sum(axis=0)
    planned_n = np.array(list(shares.values()))[:, None] * 10 * GRAVITY_MPS2
    aloft = run.times_s > run.times_s[np.argmax(-forces_n.sum(axis=0)[:, 2] > 0.99 * 10 * GRAVITY_MPS2)] + 0.2
    share_error = np.abs(-forces_n[:, aloft, 2] / planned_n - 1).max()
    return bench, run.step, np.linalg.norm(internal_n, axis=2).max(), share_error
