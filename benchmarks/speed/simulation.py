"""The demo with all its processes, start-up aside, beside bare MuJoCo stepping through the same motion.

The motion is recorded from a run in one process: the drives' targets on each tick, and the welds as they are switched.
"""

import copy

import mujoco
import numpy as np

from benchmarks.speed import timed
from tests.support import DEMO_CELL, DEMO_JOB, Bench, cli_json

ROUNDS = 3


def recorded():
    """Return the model and its data at the start, what was put in before each stretch of steps, and the end."""
    bench = Bench(DEMO_CELL)
    inputs = []
    mj = bench.world.physics.model
    data = bench.world.physics.data
    advance = bench.world.advance
    start = (copy.copy(mj), copy.copy(data))
    welded = [data.eq_active.copy()]

    def noting(steps):
        welds = None
        if (data.eq_active != welded[-1]).any():
            welded.append(data.eq_active.copy())
            welds = welded[-1], mj.eq_data.copy(), data.qpos.copy(), data.qvel.copy()
        inputs.append((steps, data.ctrl.copy(), welds))
        advance(steps)

    bench.world.advance = noting
    assert bench.do(DEMO_JOB).outcome == "done"
    return start, inputs, data.qpos.copy()


def replay(mj, data, inputs):
    for steps, targets, welds in inputs:
        data.ctrl[:] = targets
        if welds:
            data.eq_active[:], mj.eq_data[:], data.qpos[:], data.qvel[:] = welds
        mujoco.mj_step(mj, data, steps)


def samples_s():
    start, inputs, end_qpos = recorded()
    ours_s = []
    bare_s = []
    for _ in range(ROUNDS):
        ours_s.append(cli_json("demo", "--speed", "max")["wall_time_s"])
        mj, data = map(copy.copy, start)
        bare_s.append(timed(replay, mj, data, inputs))
        assert np.abs(data.qpos - end_qpos).max() < 1e-3
    return ours_s, bare_s
