"""`teleop` and `guide`: a robot follows another arm, a stream of samples on a topic, or a person's hand."""

from collections.abc import Collection

import numpy as np

from agents.control import primitives
from agents.control.laws.admittance import stiffest_mobility
from agents.control.results import GuideResult
from agents.skills.context import Script, SkillContext
from agents.skills.manual.specs import Guide, Teleop
from drivers.devices import Capability
from tasks.core.errors import PlanningError
from tasks.core.poses import Pose

_LEAST_RESPONSE_S = 0.08
_BARE_FINGERS_FACTOR = 8  # Bare fingers may be this many times as stiff as a grip on a part.
_WALL_TOLERANCE_M = 1e-3
# An arm starts to slow for an obstacle at least this long before it, and this many servo lags.
_LEAST_FIELD_S = 0.25
_FIELD_LAGS = 6


def teleop(context: SkillContext, spec: Teleop) -> Script[None]:
    """Follow a leader arm or a stream. A leader arm runs this too, and is then moved by hand."""
    robot = context.robot
    leads = context.name == spec.leader
    context.needs(Capability.STREAMED_POSITIONS)
    if leads:
        needed = [Capability.FORCE_SENSING]
        if spec.clutch_input is not None:
            needed.append(Capability.DIGITAL_IO)
        context.needs(*needed)
        source = context.robots[-1]
    else:
        context.require_within_limit("max_force", spec.max_force)
        _require_inside_walls(context, spec)
        source = spec.leader or str(spec.stream)
    yield from context.go_to(context.q)  # It goes nowhere, but claims the zones that the arm stands in.
    closed_zones = set(context.planner.closed_zones)
    if spec.leader:
        # Both arms move, so neither can count on the other being parked. Each keeps out of the other's zones.
        closed_zones |= _zones_of(context, source) - _zones_of(context, context.name)
        yield primitives.Barrier()
    stiffest, _ = stiffest_mobility(robot, Pose())
    yield primitives.Steer(
        spec,
        name=context.name,
        source=source,
        leads=leads,
        workspace=_workspace(context, spec.speed, closed_zones),
        response_s=max(_LEAST_RESPONSE_S, 2 * robot.servo_lag_s),
        mobility=float(stiffest[0]) / _BARE_FINGERS_FACTOR,
    )


def guide(context: SkillContext, spec: Guide) -> Script[None]:
    """Let a person lead the tool by hand, and report each pose at which it rests as "pose_1" and so on."""
    context.needs(Capability.STREAMED_POSITIONS, Capability.FORCE_SENSING)
    yield from context.go_to(context.q)
    workspace = _workspace(context, spec.speed, context.planner.closed_zones)
    outcome = yield primitives.Guide(workspace, spec.duration, spec.poses, spec.dwell)
    # However the step ends, what the person has taught so far is reported.
    if taught := outcome.result_as(GuideResult):
        for number, pose in enumerate(taught.poses, start=1):
            context.measured[f"pose_{number}"] = [*pose.position_m.tolist(), *pose.quaternion]
    if outcome.failure:
        raise outcome.failure


def _require_inside_walls(context: SkillContext, spec: Teleop) -> None:
    for wall in spec.walls:
        _, _, height_m = wall.pose.inverse().apply(context.world_from_tool.position_m)
        if height_m < -_WALL_TOLERANCE_M:
            raise PlanningError(f"{context.name} starts behind a wall; its +z side must face the tool")


def _zones_of(context: SkillContext, robot: str) -> set[str]:
    """Return the zones that a robot stands in or near."""
    collision_scene = context.planner.arms.collision_scene(context.scene, [robot])
    return collision_scene.zones_near(np.array([context.scene.joints[robot]]), context.cell.zones)


def _workspace(context: SkillContext, speed_mps: float, closed_zones: Collection[str]) -> primitives.WorkspaceLimits:
    """Return the limits for moving with no plan. Obstacles are seen from far enough off to stop from this speed."""
    robot = context.robot
    field_s = max(_LEAST_FIELD_S, _FIELD_LAGS * robot.servo_lag_s, speed_mps / robot.tool_limits.acceleration)
    range_m = context.cell.clearance + speed_mps * field_s
    collision_scene = context.planner.arms.new_collision_scene(context.scene, [context.name], range_m)
    collision_scene.watch(closed_zones)
    return primitives.WorkspaceLimits(collision_scene, field_s, speed_mps, robot.tool_limits.turn_speed)
