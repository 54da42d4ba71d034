"""Guarded moves: pushing, pulling and turning until a force or a torque is met.

Each acts at the tip, which is that of the part in hand, or else the tool point.
"""

import math
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from agents.control.laws.admittance import Compliance, stiffest_mobility
from agents.control.primitives import Comply, Outcome
from agents.motion.tool_path import Waypoint
from agents.skills.context import STANDOFF_M, Script, SkillContext
from drivers.devices import Capability
from tasks.core.errors import MatingFailure, PlanningError
from tasks.core.poses import Pose, norm, rotation_z_to
from tasks.world.solids import FLIP

# Masks for the translation along the tip's axis, and for the rotation about it.
_ALONG = np.eye(6)[2]
_ABOUT = np.eye(6)[5]
_OVERSHOOT_N = 5.0  # The law aims this far past the force that ends a push, so that it gets there.
_SIDEWAYS_N = 15.0  # This much force beyond the push means that the tool has met something sideways.
_FASTEST_MPS = 0.01
_FURTHEST_M = 0.2


class GuardedMoveResult(NamedTuple):
    """How a push or a turn ended. It was `stopped` by the force or the torque, or else it went all the way."""

    stopped: bool
    travel_m: float
    force_n: float
    turn_rad: float = 0.0
    torque_nm: float = 0.0


def tool_from_tip(context: SkillContext) -> Pose:
    """Return the tip's pose from the tool. Its z axis points ahead."""
    if part := context.holding:
        return context.scene.parts[part].pose @ context.cell.part_type(part).side_poses["TIP"]
    return Pose()


def facing(context: SkillContext, frame: Pose) -> Pose:
    """Return the tip's pose at a frame, pointing into it. The tip is only tilted, and keeps its turn about its axis."""
    now = (context.world_from_tool @ tool_from_tip(context)).rotation
    return Pose(frame.position_m, now @ rotation_z_to(-frame.rotation[:, 2] @ now))


def come_over(context: SkillContext, feature: str, height_m: float) -> Script[None]:
    """Bring the tip to this height over a side or a hole, and zero the sensor there."""
    tip = facing(context, context.locate(feature))
    tip_from_tool = tool_from_tip(context).inverse()
    yield from context.go_to(tip @ Pose.at(z_m=-height_m - STANDOFF_M / 2) @ tip_from_tool)
    world_from_tool = yield from context.less_sag(tip @ Pose.at(z_m=-height_m) @ tip_from_tool)
    yield from context.go_straight(Waypoint(world_from_tool))
    yield from context.tare(in_free_space=True)


def draw_back(context: SkillContext, distance_m: float = STANDOFF_M) -> Script[None]:
    """Move straight back along the tip's axis."""
    ahead = (context.world_from_tool @ tool_from_tip(context)).rotation[:, 2]
    yield from context.go_straight(Waypoint(context.world_from_tool.shifted(-distance_m * ahead)))


def push(
    context: SkillContext,
    distance_m: float,
    force_n: float,
    *,
    expect: GuardedMoveResult,
    speed_mps: float = 0.005,
    guided: bool = False,
) -> Script[GuardedMoveResult]:
    """Go ahead, or back if `distance_m` is negative, until the force reaches `force_n`.

    A part that is `guided`, as by a hole, yields on the other axes. A dry run takes `expect` to happen.
    """
    if not (force_n > 0 and 0 < speed_mps <= _FASTEST_MPS and abs(distance_m) <= _FURTHEST_M):
        raise PlanningError(
            f"a push takes a force over 0 N, up to {_FASTEST_MPS} m/s and up to {_FURTHEST_M} m; use SI units"
        )
    context.require_within_limit("force", force_n + _OVERSHOOT_N)
    task = tool_from_tip(context) @ (FLIP if distance_m < 0 else Pose())
    law = _law(context, task, guided, _ALONG * (force_n + _OVERSHOOT_N), speed_mps)
    primitive = Comply(
        law,
        time_s=5 + 4 * abs(distance_m) / speed_mps,
        travel_m=abs(distance_m),
        push_n=force_n,
        overload_n=1.2 * force_n + _SIDEWAYS_N,
    )
    return (yield from _run(context, primitive, expect, "force"))


def turn(
    context: SkillContext,
    angle_rad: float,
    torque_nm: float,
    *,
    expect: GuardedMoveResult,
    push_n: float,
    speed_rad_per_s: float | None = None,
) -> Script[GuardedMoveResult]:
    """Turn a guided part clockwise, or back, while pushing on it, until the torque reaches `torque_nm`.

    With no speed given, it turns so slowly that it can meet a hard stop.
    """
    sign = math.copysign(1.0, angle_rad)
    wrench = _ALONG * push_n + _ABOUT * sign * 1.3 * torque_nm
    law = _law(context, tool_from_tip(context), guided=True, wrench=wrench, speed_mps=0.01)
    if speed_rad_per_s:
        law = replace(law, mobility=law.mobility * (1 - _ABOUT), feed=_ABOUT * sign * speed_rad_per_s)
    usual_rad_per_s = speed_rad_per_s or float(law.mobility[5]) * 0.3 * torque_nm
    primitive = Comply(law, 5 + 2 * abs(angle_rad) / usual_rad_per_s, turn_rad=abs(angle_rad), twist_nm=torque_nm)
    expect = expect._replace(turn_rad=sign * expect.turn_rad, torque_nm=sign * expect.torque_nm)
    result = yield from _run(context, replace(primitive, overload_n=push_n + 2 * _SIDEWAYS_N), expect, "torque")
    return result._replace(turn_rad=sign * result.turn_rad, torque_nm=sign * result.torque_nm)


def relax(context: SkillContext) -> Script[None]:
    """Yield until a guided part bears no load, so that nothing springs as it is let go."""
    law = _law(context, tool_from_tip(context), guided=True, wrench=np.zeros(6), speed_mps=0.005)
    yield Comply(law, time_s=0.2)


def holds(context: SkillContext, pull_n: float) -> Script[bool]:
    """Return whether the part in hand stays where it is under this pull."""
    result = yield from push(context, -0.002, pull_n, guided=True, expect=GuardedMoveResult(True, 0.0, pull_n))
    yield from relax(context)
    return result.stopped


def _law(context: SkillContext, task: Pose, guided: bool, wrench: np.ndarray, speed_mps: float) -> Compliance:
    """Return an admittance law that presses with `wrench` in the task frame."""
    context.needs(Capability.STREAMED_POSITIONS, Capability.FORCE_SENSING)
    mobility, lead_s = stiffest_mobility(context.robot, task)
    # Without a part there is no grasp to give way, and the arm alone may be twice as stiff.
    if not context.holding:
        mobility = mobility * 0.5
    if not guided:
        mobility = mobility * _ALONG
    max_speed = np.array([0.01, 0.01, speed_mps, 0.3, 0.3, context.robot.tool_limits.turn_speed])
    return Compliance(task, mobility, lead_s, wrench, max_speed=max_speed)


def _run(
    context: SkillContext, primitive: Comply, expect: GuardedMoveResult, stop: Literal["force", "torque"]
) -> Script[GuardedMoveResult]:
    """Run a guarded move, and return how it ended. `stop` is the ending that it is guarded by."""
    task = primitive.compliance.tool_from_task
    before = context.world_from_tool @ context.sag @ task
    outcome: Outcome = yield replace(
        primitive,
        expected=(stop if expect.stopped else "travel", expect.travel_m),
        expected_turn_rad=expect.turn_rad,
        expected_wrench=-(_ALONG * expect.force_n + _ABOUT * expect.torque_nm),
    )
    if outcome.ending == "overload":
        force_n = norm(outcome.wrench_tool[:3])
        raise MatingFailure(f"the force rose to {force_n:.0f} N, most of it sideways; see what the tool has met")
    if outcome.ending == "time":
        raise MatingFailure("the tool neither went on nor met the force that was to stop it; see what holds it")
    wrench = -task.inverse().wrench_map() @ outcome.wrench_tool
    moved = (before.inverse() @ context.world_from_tool @ context.sag @ task).motion
    return GuardedMoveResult(
        stopped=outcome.ending == stop,
        travel_m=float(moved[2]),
        force_n=float(wrench[2]),
        turn_rad=float(moved[5]),
        torque_nm=float(wrench[5]),
    )
