"""`teleop` and `guide`: a robot follows another arm, a stream of samples on a topic, or a person's hand."""

from collections.abc import Collection

import numpy as np

from agents.control import primitives
from agents.control.laws.admittance import stiffest_mobility
from agents.control.results import GuideResult
from agents.motion.collisions import CollisionScene
from agents.skills.context import Script, SkillContext
from agents.skills.manual.specs import Guide, Teleop
from drivers.devices import Capability
from tasks.core.errors import PlanningError
from tasks.core.poses import Pose


def teleop(context: SkillContext, spec: Teleop) -> Script[None]:
    leads = context.name == spec.leader
    robot = context.robot
    follower = context.robots[-1]
    context.needs(Capability.STREAMED_POSITIONS)
    if leads:
        context.needs(Capability.FORCE_SENSING, *([] if spec.clutch_input is None else [Capability.DIGITAL_IO]))
    else:
        context.require_within_limit("max_force", spec.max_force)
        if any(wall.pose.inverse().apply(context.world_from_tool.position_m)[2] < -1e-3 for wall in spec.walls):
            raise PlanningError(f"{context.name} starts behind a wall; its +z side must face the tool")
    yield from context.go_to(context.q)  # Goes nowhere, but claims the zones that the arm stands in.

    def zones_of(name: str) -> set[str]:
        collision_scene = context.planner.arms.collision_scene(context.scene, [name])
        return collision_scene.zones_near(np.array([context.scene.joints[name]]), context.cell.zones)

    # Both arms move, so neither can count on the other being parked. Each keeps out of the other's zones.
    source = follower if leads else spec.leader or str(spec.stream)
    closed = {*context.planner.closed_zones, *(zones_of(source) - zones_of(context.name) if spec.leader else ())}
    if spec.leader:
        yield primitives.Barrier()
    yield primitives.Steer(
        spec,
        name=context.name,
        source=source,
        leads=leads,
        workspace=_workspace(context, spec.speed, closed),
        response_s=max(0.08, 2 * robot.servo_lag_s),
        mobility=float(stiffest_mobility(robot, Pose())[0][0]) / 8,  # Bare fingers are far stiffer than a grip.
    )


def guide(context: SkillContext, spec: Guide) -> Script[None]:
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


def _workspace(context: SkillContext, speed_mps: float, closed_zones: Collection[str]) -> primitives.WorkspaceLimits:
    robot = context.robot
    field_s = max(0.25, 6 * robot.servo_lag_s, speed_mps / robot.tool_limits.acceleration)
    collision_scene = CollisionScene(
        context.cell, context.scene, [context.name], reach_m=context.cell.clearance + speed_mps * field_s
    )
    collision_scene.watch(closed_zones)
    return primitives.WorkspaceLimits(collision_scene, field_s, speed_mps, robot.tool_limits.turn_speed)
