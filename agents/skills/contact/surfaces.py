"""`press`, `probe_surface`, `track_surface`, `track_edge` and `write`. Each ends clear of its surface."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from agents.control import primitives
from agents.control.activities.hybrid import MOST_GIVE_M
from agents.control.laws.force_axes import ForceAxis
from agents.motion.tool_path import Pace, Waypoint
from agents.motion.trajectory import Trajectory
from agents.skills.contact.hybrid import SWINGING, force_axis, ordered, overloaded, reported
from agents.skills.contact.specs import OnSurface, Press, ProbeSurface, TrackEdge, TrackSurface, Write
from agents.skills.context import Script, SkillContext
from agents.skills.guarded_moves import facing, tool_from_tip
from agents.skills.handling.pick_and_place import require_standing
from tasks.core.errors import MatingFailure, PlanningError
from tasks.core.poses import Array, Pose, norm
from tasks.protocol.messages import Measured
from tasks.world.scene import Scene

SLIDING_MPS2 = 0.2
_WRIST_RAMP_S = 0.6  # At a corner the friction turns round, and cancelling the new sag takes time.
_ROUNDED_M = 1e-3
_ROUNDED_UP_TO_RAD = math.radians(35)
_SQUARE_WITHIN = math.sin(math.radians(5))


def press(context: SkillContext, spec: Press) -> Script[None]:
    work = _Work(context, spec)
    order = yield from work.come_to([spec.at], duration_s=spec.duration)
    # The published laws are judged on how they get there, so their time counts from the switch.
    settles = spec.torque_control is None or spec.torque_control.law == "dynamic"
    context.measured |= yield from work.run(replace(order, settles=settles))


def probe_surface(context: SkillContext, spec: ProbeSurface) -> Script[None]:
    work = _Work(context, spec)
    if spec.sweep and max(spec.sweep) > context.robot.rate / 10:
        raise PlanningError(f"{context.name} can sweep up to {context.robot.rate / 10:g} Hz; lower 'sweep'")
    order = yield from work.come_to([spec.at], duration_s=spec.duration)
    axis = replace(order.axes[0], sweep_hz=spec.sweep)
    found = yield from work.run(replace(order, axes=(axis,), identifies=(spec.method, spec.memory)))
    if not found:
        return  # A rehearsal has no readings.
    felt = found.get("stiffness_n_per_m")
    # A part in hand adds the grip's give, and the joints cannot tell that from the surface's.
    give_m_per_n = 1 / felt - bool(context.holding) / context.robot.tool.stiffness if isinstance(felt, float) else 0.0
    if give_m_per_n <= 0:
        raise MatingFailure(
            f"the stiffness of {spec.surface} is not identifiable, as it gave too little; raise 'force' or 'duration'"
        )
    context.scene = context.scene.updated(Scene(parts={}, joints={}, stiffness_n_per_m={work.side: 1 / give_m_per_n}))
    sensor = context.robot.sensor
    # Otherwise the tool's own give, or the sensor's lag, would pass for damping and mass.
    rigid = spec.sweep and not context.holding and sensor and not sensor.wrist and (sensor.cutoff or sensor.delay)
    context.measured |= {"stiffness_n_per_m": 1 / give_m_per_n}
    context.measured |= {name: found[name] for name in ("damping_ns_per_m", "mass_kg") if rigid and name in found}


def track_surface(context: SkillContext, spec: TrackSurface) -> Script[None]:
    yield from slide(context, spec, None)


def slide(context: SkillContext, spec: TrackSurface, output: int | None) -> Script[None]:
    """That output is on while the tool travels."""
    work = _Work(context, spec)
    order = yield from work.come_to(spec.points, spec.speed)
    context.measured |= yield from work.run(replace(order, output=output))


def write(context: SkillContext, spec: Write) -> Script[None]:
    work = _Work(context, spec)
    for stroke in spec.strokes:
        yield from work.run((yield from work.come_to(stroke, spec.speed)))


def track_edge(context: SkillContext, spec: TrackEdge) -> Script[None]:
    work = _Work(context, spec)
    wall = work.frame.inverse() @ context.locate(spec.wall)
    if abs(wall.rotation[2, 2]) > _SQUARE_WITHIN:
        raise PlanningError(f"{spec.wall} is not square to {spec.surface}; name a side that stands on it")
    outward = wall.rotation[:2, 2] / norm(wall.rotation[:2, 2])
    off_m = _tip_radius_m(context) + spec.within
    points_m = [point + outward * (off_m - outward @ (point - wall.position_m[:2])) for point in np.array(spec.points)]
    order = yield from work.come_to(points_m, spec.speed, toward=-outward)
    sideways = work.axis(order.tool_from_task, 0, spec.wall, (spec.wall_force,) if spec.wall_force else spec.force)
    # The face with the lighter force is found first, or the friction on the other would pass for it.
    axes = sorted((order.axes[0], sideways), key=lambda axis: axis.levels_n[0])
    both = ordered(context, spec, order.trajectory, order.tool_from_task, *axes)
    context.measured |= yield from work.run(replace(both, settles=True))


def _tip_radius_m(context: SkillContext) -> float:
    tip_m = context.robot.flange_from_tool.position_m
    shapes = [context.cell.part_type(context.holding).shape] if context.holding else context.robot.tool_shapes
    return min(shapes, key=lambda shape: norm(shape.pose.position_m - tip_m)).half_extents_m[0] if shapes else 0.0


class _Work:
    """The path is planned `within` above the stated surface, and the force loop takes the tool down from there."""

    def __init__(self, context: SkillContext, spec: OnSurface) -> None:
        self._context = context
        self._spec = spec
        self._tip = tool_from_tip(context)
        self.side = spec.surface if spec.surface in context.cell.sides else f"{spec.surface}_TOP"
        for name in (self.side, *spec.touches[1:]):
            require_standing(context, name)
        self.frame = context.locate(self.side)
        self._names = {2: spec.surface}
        self._rotation = facing(context, self.frame).rotation
        self._near = False

    def _tool_at(self, spot_m: Sequence[float] | Array, height_m: float) -> Pose:
        return Pose(self.frame.apply((*spot_m, height_m)), self._rotation) @ self._tip.inverse()

    def axis(self, task: Pose, index: int, name: str, levels_n: tuple[float, ...]) -> ForceAxis:
        spec = self._spec
        self._names[index] = name
        axis = force_axis(
            self._context, task, index, levels_n, spec.wave if index == 2 else None, self.side if index == 2 else name
        )
        axis = replace(axis, seek_m=2 * spec.within, leeway_m=2 * spec.within)
        return replace(axis, every_s=spec.every or math.inf, approach_mps=spec.approach_speed)

    def come_to(
        self,
        spots_m: Sequence[Sequence[float] | Array],
        speed_mps: float = math.inf,
        duration_s: float | None = None,
        toward: Array | None = None,
    ) -> Script[primitives.Hybrid]:
        """Go to above the first spot, and return the order for the rest. The task's x axis points `toward` a wall."""
        context = self._context
        spec = self._spec
        heading = self.frame.rotation[:, :2] @ (np.array([1.0, 0.0]) if toward is None else toward)
        inward = -self.frame.rotation[:, 2]
        axes = np.column_stack((heading, np.cross(inward, heading), inward))
        task = Pose(self._tip.position_m, self._tool_at((0, 0), 0).rotation.T @ axes)
        ordered(
            context, spec, Trajectory.still(context.q), task
        )  # What the arm lacks is said before what it cannot reach.
        over = self._tool_at(spots_m[0], spec.within)
        if not self._near:
            yield from context.go_to(self._tool_at(spots_m[0], spec.within + context.cell.clearance))
        self._near = True
        # Only the sag toward the surface is made up for here. The controller cancels the rest.
        lift_m = float((over.position_m - (yield from context.less_sag(over)).position_m) @ inward)
        yield from context.go_straight(Waypoint(over.shifted(-inward * lift_m)))
        yield from context.tare(in_free_space=True)
        self._require_reach(spots_m)
        axis = self.axis(task, 2, spec.surface, spec.force)
        order = ordered(context, spec, Trajectory.still(context.q), task, axis)
        if (
            spec.approach_speed
            and (hit_n := 1.5 * context.robot.servo_lag_s * spec.approach_speed * axis.stiffest_n_per_m)
            > order.overload_n
        ):
            context.planner.warnings.append(
                f"at this 'approach_speed', a rigid surface would be hit with about {hit_n:.0f} N"
            )
        pace = Pace(speed_mps, min(SLIDING_MPS2, speed_mps / _WRIST_RAMP_S if context.robot.wrist else math.inf))
        waypoints = [
            Waypoint(self._tool_at(spot_m, spec.within + lift_m), blend_m, pace)
            for spot_m, blend_m in zip(spots_m, _blends_m(np.array(spots_m)), strict=True)
        ]
        path = context.planner.lines(context.scene, {context.name: Pose()}, waypoints)
        path = Trajectory.still(context.q, duration_s) if duration_s else path
        return replace(order, trajectory=path, settles=duration_s is None)

    def _require_reach(self, spots_m: Sequence[Sequence[float] | Array]) -> None:
        """The tool will be lower than its plan, so that way is checked too."""
        context = self._context
        lowest = [Waypoint(self._tool_at(spot_m, 0.0)) for spot_m in spots_m[:: len(spots_m) // 12 + 1]]
        down = context.planner.lines(context.scene, {context.name: Pose()}, lowest[:1], 1e-3, seeks_contact=True)
        context.planner.lines(
            context.scene.with_joints(context.name, down.end_q), {context.name: Pose()}, lowest, 1e-3, True
        )

    def run(self, order: primitives.Hybrid) -> Script[Measured]:
        context = self._context
        outcome = yield order
        planned = context.chain.pose(order.trajectory.end_q)
        task = order.tool_from_task
        here = context.world_from_tool
        # Back to the plan, along the force axes only. A surface that has come out to meet it needs more.
        off_m = ((planned @ task).inverse() @ here @ task).position_m
        least_m = np.add(outcome.measured.get("give_m", 0.0), self._spec.within) * bool(outcome.measured)
        back_m = np.isin(range(3), list(self._names)) * np.maximum(off_m, least_m)
        yield from context.go_straight(Waypoint(here.shifted(-(planned @ task).rotation @ back_m)))
        if outcome.ending != "done":
            raise MatingFailure(self._why(order, outcome, (self.frame.inverse() @ here @ self._tip).position_m))
        return reported(outcome)

    def _why(self, order: primitives.Hybrid, outcome: primitives.Outcome, at_m: Array) -> str:
        name = self._names[int(np.ravel(outcome.measured["axis"])[0])]
        within = f"{self._spec.within * 1e3:g} mm"
        where = f"at ({at_m[0] * 1e3:z.0f}, {at_m[1] * 1e3:z.0f}) mm"
        return {
            "travel": f"found no surface within {within} of {name}; check that it is there, or raise 'within'",
            "lost": f"lost contact with {name} {where}; see whether it ends there, or lower 'speed'",
            "strayed": f"{name} is over twice {within} off {where}; see whether it ends there, or raise 'within'",
            "time": f"the force on {name} did not build up within {MOST_GIVE_M * 1e3:g} mm; see whether it is fixed",
            "swinging": f"{where} on {name}, {SWINGING}",
            "stall": f"the arm stopped on its way to {name}; see what holds it",
            "overload": f"{where} on {self._spec.surface}, {overloaded(order)}",
        }[outcome.ending]


def _blends_m(spots_m: Array) -> list[float]:
    """Slight corners, as along a curve, are rounded. At sharp ones the tool stops."""
    legs = np.diff(spots_m, axis=0) @ (1, 1j)
    turns_rad = np.abs(np.angle(legs[1:] * legs[:-1].conj()))
    return [0.0, *(_ROUNDED_M * (turns_rad < _ROUNDED_UP_TO_RAD)).tolist(), 0.0][: len(spots_m)]
