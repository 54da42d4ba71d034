"""Times the demo with all its processes, start-up aside, against bare MuJoCo stepping through the same motion.

The motion is recorded from a run in one process: the drives' targets on each tick, and the welds as they are switched.
This measures MuJoCo itself, so it reaches past the backend's interface to the engine's model and data.
"""

import copy
from typing import NamedTuple

import mujoco
import numpy as np

from benchmarks.speed import timed
from tests.support import DEMO_CELL, DEMO_JOB, Bench, cli_json

ROUNDS = 3


class WeldChange(NamedTuple):
    """The welds just after one was switched, with the joints' state, so that a replay cannot drift away from them."""

    active: np.ndarray
    poses: np.ndarray
    qpos: np.ndarray
    qvel: np.ndarray


class Tick(NamedTuple):
    """What was put into the engine before one stretch of steps."""

    steps: int
    targets: np.ndarray
    weld_change: WeldChange | None


def recorded():
    """Run the demo. Return the model and its data at the start, every tick, and the joint positions at the end."""
    bench = Bench(DEMO_CELL)
    model = bench.world.physics.model
    data = bench.world.physics.data
    start = (copy.copy(model), copy.copy(data))
    ticks = []
    active = data.eq_active.copy()
    advance = bench.world.advance

    def record_and_advance(steps):
        nonlocal active
        weld_change = None
        if (data.eq_active != active).any():
            active = data.eq_active.copy()
            weld_change = WeldChange(active, model.eq_data.copy(), data.qpos.copy(), data.qvel.copy())
        ticks.append(Tick(steps, data.ctrl.copy(), weld_change))
        advance(steps)

    bench.world.advance = record_and_advance
    assert bench.do(DEMO_JOB).outcome == "done"
    return start, ticks, data.qpos.copy()


def replay(model, data, ticks):
    for steps, targets, weld_change in ticks:
        data.ctrl[:] = targets
        if weld_change:
            data.eq_active[:] = weld_change.active
            model.eq_data[:] = weld_change.poses
            data.qpos[:] = weld_change.qpos
            data.qvel[:] = weld_change.qvel
        mujoco.mj_step(model, data, steps)


def samples_s():
    """Return the wall times of the whole demo, and those of bare MuJoCo."""
    start, ticks, end_qpos = recorded()
    ours_s = []
    bare_s = []
    for _ in range(ROUNDS):
        ours_s.append(cli_json("demo", "--speed", "max")["wall_time_s"])
        model, data = map(copy.copy, start)
        bare_s.append(timed(replay, model, data, ticks))
        assert np.abs(data.qpos - end_qpos).max() < 1e-3
    return ours_s, bare_s
