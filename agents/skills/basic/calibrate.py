"""`calibrate`: tip the wrist about, and weigh the tool."""

import itertools
from collections.abc import Iterator

import numpy as np

from agents.control import primitives
from agents.control.results import WeighResult
from agents.estimation.payload_fit import fit_payload, require_varied
from agents.motion.planner import JointStyle
from agents.skills.basic.specs import Calibrate
from agents.skills.context import Script, SkillContext
from drivers.devices import Capability
from tasks.core.errors import PlanningError
from tasks.core.poses import Array

_STRAIGHT_ONLY = JointStyle(planner="none")


def calibrate(context: SkillContext, spec: Calibrate) -> Script[None]:
    """Weigh the tool in up to nine postures, go back, and report its mass, its centre and the sensor's bias."""
    context.needs(Capability.FORCE_SENSING)
    assert context.robot.sensor is not None
    flange_from_sensor = context.robot.sensor.frame
    start_q = context.q
    sensor_rotations = []
    raw_wrenches = []
    for q in _grid_postures(start_q, spec.sweep):
        # Postures past a limit or too near something are left out.
        if context.chain.model.limit_passed(q):
            continue
        try:
            trajectory = context.planner.joint_move(context.scene, context.name, [q], _STRAIGHT_ONLY)
        except PlanningError:
            continue
        yield primitives.Move(trajectory)
        outcome = yield primitives.Weigh()
        if weighed := outcome.result_as(WeighResult):
            raw_wrenches.append(weighed.raw_wrench_sensor)
        sensor_rotations.append((context.world_from_tool @ context.robot.tool_from_sensor).rotation)
    yield from context.go_to(start_q)
    require_varied(np.array(sensor_rotations or [np.eye(3)]))
    if raw_wrenches:  # A dry run has no readings.
        fit = fit_payload(np.array(sensor_rotations), np.array(raw_wrenches))
        context.measured |= fit._asdict()
        context.measured["flange_com_m"] = flange_from_sensor.apply(fit.com_m).tolist()


def _grid_postures(start_q: Array, sweep_rad: float) -> Iterator[Array]:
    """Yield postures in which the last two joints sweep a grid of three by three, back and forth."""
    for row, column in itertools.product((-1, 0, 1), repeat=2):
        q = start_q.copy()
        q[-2:] += sweep_rad * np.array([column * (-1) ** row, row])
        yield q
