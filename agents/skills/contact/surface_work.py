"""What the skills that work on a surface share: coming to it, pressing along it, and lifting off again."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from agents.control import primitives
from agents.control.activities.hybrid.force_loop import MAX_DEFLECTION_M
from agents.control.laws.force_axes import ForceAxis
from agents.control.results import HybridResult
from agents.motion.tool_path import Pace, Waypoint
from agents.motion.trajectory import Trajectory
from agents.skills.contact.force_control import OSCILLATING_REASON, force_axis, hybrid_primitive, overload_reason
from agents.skills.contact.specs import OnSurface
from agents.skills.context import Script, SkillContext
from agents.skills.guarded_moves import facing, tool_from_tip
from agents.skills.handling.pick_and_place import require_standing
from tasks.core.errors import MatingFailure
from tasks.core.poses import Array, Pose

_Spot: TypeAlias = Sequence[float] | Array  # An x and a y in the surface's frame.

_NORMAL_AXIS = 2  # The task frame's z points into the surface.
SLIDING_MPS2 = 0.2  # The most acceleration along a surface.
_WRIST_RAMP_S = 0.6  # At a corner the friction turns round, and cancelling a wrist's new sag takes time.
# Slight corners, as along a curve, are rounded by this much. At sharper ones the tool stops.
_BLEND_M = 1e-3
_BLENDED_UP_TO_RAD = math.radians(35)
_STOPPING_LAGS = 1.5  # After first contact, the arm goes on for this many servo lags.
# Reach at the surface itself is checked at about this many spots, to this tolerance.
_REACH_SPOTS = 12
_REACH_TOLERANCE_M = 1e-3


class SurfaceWork:
    """One step's work on one surface.

    The path is planned `within` above the stated surface, and the force loop takes the tool down from there.
    """

    def __init__(self, context: SkillContext, spec: OnSurface) -> None:
        self._context = context
        self._spec = spec
        self._tool_from_tip = tool_from_tip(context)
        self.side = spec.surface if spec.surface in context.cell.sides else f"{spec.surface}_TOP"
        _, *other_sides = spec.touches
        for name in (self.side, *other_sides):
            require_standing(context, name)
        self.world_from_surface = context.locate(self.side)
        self._surface_of_axis = {_NORMAL_AXIS: spec.surface}  # For each force axis, the name of what it presses on.
        self._tip_rotation = facing(context, self.world_from_surface).rotation
        self._is_near = False  # Whether the tool is over the surface already.

    def seeking_axis(self, tool_from_task: Pose, index: int, surface: str, levels_n: tuple[float, ...]) -> ForceAxis:
        """Return a force axis that finds a surface and then presses on it."""
        spec = self._spec
        self._surface_of_axis[index] = surface
        if index == _NORMAL_AXIS:
            axis = force_axis(self._context, tool_from_task, index, levels_n, spec.wave, self.side)
        else:
            axis = force_axis(self._context, tool_from_task, index, levels_n, None, surface)
        return replace(
            axis,
            seek_m=2 * spec.within,
            leeway_m=2 * spec.within,
            every_s=spec.every or math.inf,
            approach_mps=spec.approach_speed,
        )

    def approach(
        self,
        spots_m: Sequence[_Spot],
        speed_mps: float = math.inf,
        duration_s: float | None = None,
        toward_wall: Array | None = None,
    ) -> Script[primitives.Hybrid]:
        """Go to just above the first spot, and return the primitive that presses along the spots from there.

        With `duration_s` it stays on the first spot. `toward_wall` is the task frame's x axis, in the surface's plane.
        """
        context = self._context
        spec = self._spec
        tool_from_task = self._task_frame(toward_wall)
        # This only checks the robot, so that what it lacks is said before what it cannot reach.
        hybrid_primitive(context, spec, Trajectory.still(context.q), tool_from_task)
        lift_m = yield from self._come_over(spots_m[0])
        self._require_reach(spots_m)
        axis = self.seeking_axis(tool_from_task, _NORMAL_AXIS, spec.surface, spec.force)
        primitive = hybrid_primitive(context, spec, Trajectory.still(context.q), tool_from_task, axis)
        self._warn_of_impact(axis, primitive.overload_n)
        trajectory = self._path_through(spots_m, spec.within + lift_m, speed_mps)
        if duration_s:
            trajectory = Trajectory.still(context.q, duration_s)
        return replace(primitive, trajectory=trajectory, settles=duration_s is None)

    def run(self, primitive: primitives.Hybrid) -> Script[HybridResult | None]:
        """Run the primitive and lift off. Raise `MatingFailure` unless it ended well. A dry run has no result."""
        context = self._context
        outcome = yield primitive
        result = outcome.result_as(HybridResult)
        world_from_end = context.world_from_tool
        yield from self._lift_off(primitive, result)
        if outcome.ending != "done":
            assert result is not None and result.failed_axis is not None
            spot_m = (self.world_from_surface.inverse() @ world_from_end @ self._tool_from_tip).position_m
            raise MatingFailure(self._failure_reason(primitive, outcome.ending, result.failed_axis, spot_m))
        return result

    def _tool_at(self, spot_m: _Spot, height_m: float) -> Pose:
        """Return world_from_tool with the tip at this height over a spot."""
        world_from_tip = Pose(self.world_from_surface.apply((*spot_m, height_m)), self._tip_rotation)
        return world_from_tip @ self._tool_from_tip.inverse()

    def _task_frame(self, toward_wall: Array | None) -> Pose:
        """Return tool_from_task. The frame is at the tip, with its z axis into the surface."""
        surface_axes = self.world_from_surface.rotation
        x_axis = surface_axes[:, :2] @ (np.array([1.0, 0.0]) if toward_wall is None else toward_wall)
        inward = -surface_axes[:, 2]
        task_axes = np.column_stack((x_axis, np.cross(inward, x_axis), inward))
        return Pose(self._tool_from_tip.position_m, self._tool_at((0, 0), 0).rotation.T @ task_axes)

    def _come_over(self, spot_m: _Spot) -> Script[float]:
        """Bring the tip `within` above a spot, and zero the sensor. Return how far the arm was raised for sag."""
        context = self._context
        if not self._is_near:
            yield from context.go_to(self._tool_at(spot_m, self._spec.within + context.cell.clearance))
        self._is_near = True
        over = self._tool_at(spot_m, self._spec.within)
        inward = -self.world_from_surface.rotation[:, 2]
        # Only the sag toward the surface is made up for here. The controller cancels the rest.
        less_sag = yield from context.less_sag(over)
        lift_m = float((over.position_m - less_sag.position_m) @ inward)
        yield from context.go_straight(Waypoint(over.shifted(-inward * lift_m)))
        yield from context.tare(in_free_space=True)
        return lift_m

    def _require_reach(self, spots_m: Sequence[_Spot]) -> None:
        """Check the way along the surface itself too, since the tool will be lower than its plan."""
        context = self._context
        planner = context.planner
        alone = {context.name: Pose()}
        stride = len(spots_m) // _REACH_SPOTS + 1
        waypoints = [Waypoint(self._tool_at(spot_m, 0.0)) for spot_m in spots_m[::stride]]
        down = planner.lines(context.scene, alone, waypoints[:1], _REACH_TOLERANCE_M, seeks_contact=True)
        lowered = context.scene.with_joints(context.name, down.end_q)
        planner.lines(lowered, alone, waypoints, _REACH_TOLERANCE_M, seeks_contact=True)

    def _warn_of_impact(self, axis: ForceAxis, overload_n: float) -> None:
        approach_mps = self._spec.approach_speed
        if not approach_mps:
            return
        impact_n = _STOPPING_LAGS * self._context.robot.servo_lag_s * approach_mps * axis.stiffest_n_per_m
        if impact_n > overload_n:
            self._context.planner.warnings.append(
                f"at this 'approach_speed', a rigid surface would be hit with about {impact_n:.0f} N"
            )

    def _path_through(self, spots_m: Sequence[_Spot], height_m: float, speed_mps: float) -> Trajectory:
        context = self._context
        acceleration_mps2 = SLIDING_MPS2
        if context.robot.wrist:
            acceleration_mps2 = min(acceleration_mps2, speed_mps / _WRIST_RAMP_S)
        waypoints = [
            Waypoint(self._tool_at(spot_m, height_m), blend_m, Pace(speed_mps, acceleration_mps2))
            for spot_m, blend_m in zip(spots_m, _blends_m(np.array(spots_m)), strict=True)
        ]
        return context.planner.lines(context.scene, {context.name: Pose()}, waypoints)

    def _lift_off(self, primitive: primitives.Hybrid, result: HybridResult | None) -> Script[None]:
        """Go back to the plan, along the force axes only."""
        context = self._context
        world_from_planned = context.chain.pose(primitive.trajectory.end_q) @ primitive.tool_from_task
        world_from_tool = context.world_from_tool
        offset_m = (world_from_planned.inverse() @ world_from_tool @ primitive.tool_from_task).position_m
        # A surface that has come out to meet the tool needs more than that.
        least_m = np.add(result.deflection_m, self._spec.within) if result else np.zeros(3)
        force_axes = np.isin(range(3), list(self._surface_of_axis))
        back_m = force_axes * np.maximum(offset_m, least_m)
        yield from context.go_straight(Waypoint(world_from_tool.shifted(-world_from_planned.rotation @ back_m)))

    def _failure_reason(self, primitive: primitives.Hybrid, ending: primitives.Ending, axis: int, spot_m: Array) -> str:
        name = self._surface_of_axis[axis]
        within = f"{self._spec.within * 1e3:g} mm"
        deepest = f"{MAX_DEFLECTION_M * 1e3:g} mm"
        where = f"at ({spot_m[0] * 1e3:z.0f}, {spot_m[1] * 1e3:z.0f}) mm"
        return {
            "travel": f"found no surface within {within} of {name}; check that it is there, or raise 'within'",
            "contact_lost": f"lost contact with {name} {where}; see whether it ends there, or lower 'speed'",
            "deviated": f"{name} is over twice {within} off {where}; see whether it ends there, or raise 'within'",
            "time": f"the force on {name} did not build up within {deepest}; see whether it is fixed",
            "oscillating": f"{where} on {name}, {OSCILLATING_REASON}",
            "stall": f"the arm stopped on its way to {name}; see what holds it",
            "overload": f"{where} on {self._spec.surface}, {overload_reason(primitive)}",
        }[ending]


def _blends_m(spots_m: Array) -> list[float]:
    """Return the blend radius at each spot. The first and the last have none."""
    if len(spots_m) == 1:
        return [0.0]
    legs = np.diff(spots_m, axis=0) @ (1, 1j)  # As complex numbers.
    turns_rad = np.abs(np.angle(legs[1:] * legs[:-1].conj()))
    return [0.0, *np.where(turns_rad < _BLENDED_UP_TO_RAD, _BLEND_M, 0.0).tolist(), 0.0]
