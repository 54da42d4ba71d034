"""Getting a part from a feeder: asking where it is, and catching it on a moving belt."""

import math

import numpy as np

from agents.control import primitives
from agents.motion.tool_path import Pace, Waypoint
from agents.motion.trajectory import Trajectory
from agents.skills.context import STANDOFF_M, Script, SkillContext
from drivers.devices import Capability
from tasks.core.errors import ObjectFailure, PlanningError
from tasks.core.poses import Pose, norm, rotation_from_quaternion
from tasks.protocol.messages import Gnt

_BLEND_M = 0.008
_ABOVE_TRAFFIC_M = 0.09  # So that the move which follows does not sag into the parts that pass.
_STEADY_S = 0.08  # The tool goes along with the part for this long before the fingers move, and after.
_PLANNING_S = 0.25  # With a real clock, the belt goes on while the arm plans.


def look_up(context: SkillContext, part: str) -> Script[None]:
    """Ask a tray where a part lies on it, and believe that."""
    tray = context.scene.parts[part].at
    context.feeder_picks += 1
    grant = yield from _ask(context, part, refined=True)
    seen = _granted_pose(context, part, grant)
    context.believe_part(part, tray, context.locate(tray).inverse() @ seen)


def catch(context: SkillContext, part: str) -> Script[None]:
    """Pick a part off a moving conveyor, and end with it in hand above the belt."""
    context.needs(Capability.STREAMED_POSITIONS)
    belt = _BeltPick(context, part)
    nominal = belt.on_belt(context.locate(part))
    # Planning both ends of the stretch proves that it is in reach and clear, and finds its zones.
    for start_m in (belt.last_start_m, belt.first_start_m):
        waiting_q = context.planner.reach(context.scene, context.name, belt.tool_over(nominal, start_m))[0]
        context.planner.lines(
            context.scene.with_joints(context.name, waiting_q), {context.name: Pose()}, belt.waypoints(nominal, start_m)
        )

    context.feeder_picks += 1
    rough = yield from _ask(context, part, refined=False)
    yield primitives.Grip(closed=False)
    yield from context.go_to(belt.tool_over(nominal, belt.first_start_m))
    left_s = belt.time_at_s(rough, belt.last_start_m) - context.time_s
    refined = yield from _ask(context, part, refined=True, time_s=min(left_s, belt.timeout_s))
    seen = belt.on_belt(_granted_pose(context, part, refined))
    start_m = belt.first_start_m
    # Start as far up the belt as there is still time for.
    while True:
        if start_m > belt.last_start_m + 1e-9:
            raise ObjectFailure(
                f"{part} had passed before {context.name} could reach it; slow {belt.name}, or pick later"
            )
        try:
            trajectory = context.planner.lines(context.scene, {context.name: Pose()}, belt.waypoints(seen, start_m))
        except PlanningError as error:
            raise ObjectFailure(f"{part} came where it cannot be picked: {error}") from None
        level_s, level_m = belt.level_from(trajectory, start_m)
        # The arm trails its plan, so the plan must lead the part by as much.
        at_s = belt.time_at_s(refined, level_m) - level_s - context.robot.servo_lag_s - 1 / context.robot.rate
        late_s = context.time_s + _PLANNING_S - at_s
        if late_s <= 0:
            break
        start_m += max(2 * late_s * belt.speed_mps, 0.01)

    outcome = yield primitives.Move(trajectory, at_s=at_s, close_after_s=level_s)
    if outcome.ending == "time":
        raise ObjectFailure(f"{part} passed while {context.name} was planning; slow {belt.name}, or pick later")
    if outcome.holding is False:
        yield primitives.Grip(closed=False)
        raise ObjectFailure(f"the gripper closed on nothing, and {part} has gone on down {belt.name}")
    context.believe_part(part, context.name, belt.part_from_tool.inverse())
    yield primitives.SetPayload(context.load())


def _ask(context: SkillContext, part: str, refined: bool, time_s: float | None = None) -> Script[Gnt]:
    """Request a part from its feeder, and return the grant. A `refined` one waits for the camera."""
    name = context.scene.parts[part].at
    feeder = context.cell.feeders[name]
    expected = context.locate(part)
    if feeder.conveyor:
        # A dry run is told that the part is at the start of the belt.
        half_part_m = context.cell.part_type(part).shape.half_extents_m[0]
        half_belt_m = context.cell.fixtures[name].shape.half_extents_m[0]
        to_start_m = half_part_m - half_belt_m
        expected = expected.shifted(context.locate(name).rotation[:, 0] * to_start_m)
    outcome = yield primitives.Ask(
        name,
        part,
        refined,
        feeder.timeout if time_s is None else time_s,
        expected,
        pick=context.feeder_picks,
        believed_m=None if feeder.conveyor else expected.position_m,
    )
    if outcome.ending == "time" or outcome.grant is None:
        wanted = "refined position" if outcome.grant else "position"
        raise ObjectFailure(f"{name} gave no {wanted} for {part} in time; check its presenter and its sensors")
    return outcome.grant


def _granted_pose(context: SkillContext, part: str, grant: Gnt) -> Pose:
    """Return where a grant puts a part. The believed orientation stands in if it has none, or if the part is round."""
    if grant.quaternion and not context.cell.part_type(part).is_round:
        rotation = rotation_from_quaternion(grant.quaternion)
    else:
        rotation = context.locate(part).rotation
    return Pose(np.array(grant.position_m), rotation)


class _BeltPick:
    """One arm's path along a conveyor: run up, slope down at the belt's speed, go level while closing, slope up.

    Distances are along the belt, and are those of the part's frame. A pick may start anywhere from `first_start_m` to
    `last_start_m`.
    """

    def __init__(self, context: SkillContext, part: str) -> None:
        self._context = context
        self.name = context.scene.parts[part].at
        feeder = context.cell.feeders[self.name]
        gripper = context.robot.gripper
        assert feeder.conveyor is not None and gripper is not None
        if context.name not in feeder.conveyor.pick:
            raise PlanningError(f"{context.name} has no stretch of {self.name} to pick from; add one to its 'pick'")
        self.speed_mps = feeder.conveyor.speed
        self.timeout_s = feeder.timeout
        self._world_from_belt = context.locate(self.name)
        self.part_from_tool = context.cell.part_type(part).first_grasp.part_from_tool
        context.require_span(context.name, part, self.part_from_tool)
        limits = context.robot.limits
        self._clear_m = context.cell.traffic_height_m(self.name) + _ABOVE_TRAFFIC_M
        self._slope_mps = min(limits.speed, self.speed_mps * 2)
        if self._slope_mps < 1.2 * self.speed_mps:
            raise PlanningError(f"{self.name} is too fast for {context.name}'s 'limits'; slow it, or raise them")
        self._run_up_m = self.speed_mps**2 / limits.acceleration + 2 * _BLEND_M
        # On the slopes the tool keeps pace with the belt, and uses the rest of its speed to go down or up.
        self._slope_m = STANDOFF_M / math.sqrt((self._slope_mps / self.speed_mps) ** 2 - 1)
        self._settling_m = _BLEND_M + self.speed_mps * _STEADY_S + self._run_up_m / 2
        self._level_m = 2 * self._settling_m + self.speed_mps * gripper.opening / gripper.speed
        self.first_start_m, last_m = feeder.conveyor.pick[context.name]
        length_m = self._run_up_m + 2 * self._slope_m + self._level_m
        self.last_start_m = last_m - length_m
        if self.last_start_m < self.first_start_m:
            raise PlanningError(f"{context.name} needs {length_m * 1e3:.0f} mm of {self.name}; lengthen its 'pick'")

    def on_belt(self, world_from_part: Pose) -> Pose:
        """Return the part's pose on the belt, as it will be at x = 0."""
        pose = self._world_from_belt.inverse() @ world_from_part
        return Pose(pose.position_m * (0, 1, 1), pose.rotation)

    def time_at_s(self, grant: Gnt, along_m: float) -> float:
        """Return when the granted part will be this far along the belt."""
        assert grant.position_m is not None and grant.cell_time_s is not None
        seen_m = float(self._world_from_belt.inverse().apply(grant.position_m)[0])
        return grant.cell_time_s + (along_m - seen_m) / self.speed_mps

    def tool_over(self, part: Pose, along_m: float, height_m: float = STANDOFF_M) -> Pose:
        """Return the tool's pose at a height above its grasp, with the part this far along the belt."""
        return self._world_from_belt @ part.shifted((along_m, 0.0, height_m)) @ self.part_from_tool

    def waypoints(self, part: Pose, start_m: float) -> list[Waypoint]:
        """Return the whole path of a pick that starts here."""
        top_m, down_m, up_m, end_m = start_m + np.cumsum([self._run_up_m, self._slope_m, self._level_m, self._slope_m])
        return [
            Waypoint(self.tool_over(part, top_m), _BLEND_M),
            Waypoint(self.tool_over(part, down_m, 0.0), _BLEND_M, Pace(self._slope_mps)),
            Waypoint(self.tool_over(part, up_m, 0.0), _BLEND_M, Pace(self.speed_mps)),
            Waypoint(self.tool_over(part, end_m), _BLEND_M, Pace(self._slope_mps)),
            Waypoint(self.tool_over(part, end_m, self._clear_m)),
        ]

    def level_from(self, trajectory: Trajectory, start_m: float) -> tuple[float, float]:
        """Return when on the trajectory the tool has settled beside the part, and where that is."""
        level_m = start_m + self._run_up_m + self._slope_m + self._settling_m
        from_world = self._world_from_belt.inverse()
        chain = self._context.chain
        tool_from_part = self.part_from_tool.inverse()
        along_m = [
            (from_world @ chain.pose(q) @ tool_from_part).position_m[0] for q in trajectory.sample(trajectory.breaks_s)
        ]
        times_s = np.interp(
            level_m + np.array([0.0, self._level_m - 2 * self._settling_m]), along_m, trajectory.breaks_s
        )
        kept_mps = (self._level_m - 2 * self._settling_m) / norm(np.diff(times_s))
        if kept_mps < 0.99 * self.speed_mps:
            raise PlanningError(
                f"{self._context.name}'s joints cannot keep up with {self.name}; slow it, or pick elsewhere"
            )
        return float(times_s[0]), level_m
