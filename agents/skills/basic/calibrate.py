"""`calibrate`: tip the wrist about, and weigh the tool."""

import itertools

import numpy as np

from agents.control import primitives
from agents.estimation.payload_fit import fit_payload, require_varied
from agents.motion.planner import JointStyle
from agents.skills.basic.specs import Calibrate
from agents.skills.context import Script, SkillContext
from drivers.devices import Capability
from tasks.core.errors import PlanningError

_STRAIGHT_ONLY = JointStyle(planner="none")


def calibrate(context: SkillContext, spec: Calibrate) -> Script[None]:
    context.needs(Capability.FORCE_SENSING)
    assert context.robot.sensor is not None
    mount = context.robot.sensor.frame
    start_q = context.q
    rotations = []
    wrenches = []
    # The last two joints sweep a grid, back and forth. Postures past a limit or too near something are left out.
    for row, column in itertools.product((-1, 0, 1), repeat=2):
        q = start_q.copy()
        q[-2:] += spec.sweep * np.array([column * (-1) ** row, row])
        try:
            if context.chain.model.limit_passed(q):
                continue
            trajectory = context.planner.joint_move(context.scene, context.name, [q], _STRAIGHT_ONLY)
        except PlanningError:
            continue
        yield primitives.Move(trajectory)
        wrenches.append((yield primitives.Weigh()).measured.get("wrench"))
        rotations.append((context.world_from_tool @ context.robot.tool_from_sensor).rotation)
    yield from context.go_to(start_q)
    require_varied(np.reshape(rotations or [np.eye(3)], (-1, 3, 3)))
    if None not in wrenches:  # A rehearsal has no readings.
        fit = fit_payload(np.array(rotations), np.array(wrenches))
        context.measured |= fit._asdict() | {"flange_com_m": mount.apply(fit.com_m).tolist()}
