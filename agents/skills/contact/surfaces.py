"""`press`, `probe_surface`, `track_surface`, `track_edge` and `write`. Each ends clear of its surface."""

import math
from dataclasses import replace

import numpy as np

from agents.control.results import HybridResult
from agents.estimation.identification import Impedance
from agents.skills.contact.force_control import hybrid_primitive, report_figures
from agents.skills.contact.specs import Press, ProbeSurface, TrackEdge, TrackSurface, Write
from agents.skills.contact.surface_work import SurfaceWork
from agents.skills.context import Script, SkillContext
from tasks.core.errors import MatingFailure, PlanningError
from tasks.core.poses import norm
from tasks.world.scene import Scene

_SQUARE_WITHIN = math.sin(math.radians(5))  # How far a wall may lean.
_TICKS_PER_CYCLE = 10  # At least, at the highest frequency of a sweep.


def press(context: SkillContext, spec: Press) -> Script[None]:
    """Find the surface at one spot, and press on it for a time."""
    work = SurfaceWork(context, spec)
    primitive = yield from work.approach([spec.at], duration_s=spec.duration)
    # The published laws are judged on how they reach the force, so their time counts from first contact.
    settles = spec.torque_control is None or spec.torque_control.law == "dynamic"
    result = yield from work.run(replace(primitive, settles=settles))
    context.measured |= report_figures(result)


def probe_surface(context: SkillContext, spec: ProbeSurface) -> Script[None]:
    """Press on one spot and report the surface's stiffness. Later steps on that surface take their gains from it."""
    work = SurfaceWork(context, spec)
    max_sweep_hz = context.robot.rate / _TICKS_PER_CYCLE
    if spec.sweep and max(spec.sweep) > max_sweep_hz:
        raise PlanningError(f"{context.name} can sweep up to {max_sweep_hz:g} Hz; lower 'sweep'")
    primitive = yield from work.approach([spec.at], duration_s=spec.duration)
    axis = replace(primitive.axes[0], sweep_hz=spec.sweep)
    result = yield from work.run(replace(primitive, axes=(axis,), identifies=(spec.method, spec.memory)))
    if result is None or not _has_readings(result):
        return
    impedance = result.impedance
    stiffness_n_per_m = _surface_stiffness_n_per_m(context, spec, impedance)
    context.scene = context.scene.updated(Scene(parts={}, joints={}, stiffness_n_per_m={work.side: stiffness_n_per_m}))
    context.measured["stiffness_n_per_m"] = stiffness_n_per_m
    if spec.sweep and _can_measure_dynamics(context):
        if impedance.damping_ns_per_m is not None:
            context.measured["damping_ns_per_m"] = impedance.damping_ns_per_m
        if impedance.mass_kg is not None:
            context.measured["mass_kg"] = impedance.mass_kg


def _has_readings(result: HybridResult) -> bool:
    return bool(report_figures(result)) or result.impedance != Impedance()


def _surface_stiffness_n_per_m(context: SkillContext, spec: ProbeSurface, impedance: Impedance) -> float:
    compliance_m_per_n = 0.0
    if impedance.stiffness_n_per_m is not None:
        compliance_m_per_n = 1 / impedance.stiffness_n_per_m
        if context.holding:  # The grip on a part gives too, and the joints cannot tell that from the surface's give.
            compliance_m_per_n -= 1 / context.robot.tool.stiffness
    if compliance_m_per_n <= 0:
        raise MatingFailure(
            f"the stiffness of {spec.surface} is not identifiable, as it gave too little; raise 'force' or 'duration'"
        )
    return 1 / compliance_m_per_n


def _can_measure_dynamics(context: SkillContext) -> bool:
    """Whether the tool is rigid and the sensor's lag is stated. Otherwise those would pass for damping and mass."""
    sensor = context.robot.sensor
    if context.holding or sensor is None or sensor.wrist:
        return False
    return bool(sensor.cutoff or sensor.delay)


def track_surface(context: SkillContext, spec: TrackSurface) -> Script[None]:
    """Slide through points on a surface, pressing on it."""
    yield from slide(context, spec, None)


def slide(context: SkillContext, spec: TrackSurface, output: int | None) -> Script[None]:
    """Track a surface, with a digital output on while the tool travels, as for a weld."""
    work = SurfaceWork(context, spec)
    primitive = yield from work.approach(spec.points, spec.speed)
    result = yield from work.run(replace(primitive, output=output))
    context.measured |= report_figures(result)


def write(context: SkillContext, spec: Write) -> Script[None]:
    """Draw each stroke, lifting the tool between them."""
    work = SurfaceWork(context, spec)
    for stroke in spec.strokes:
        primitive = yield from work.approach(stroke, spec.speed)
        yield from work.run(primitive)


def track_edge(context: SkillContext, spec: TrackEdge) -> Script[None]:
    """Slide along the corner between a surface and a wall, pressing on both."""
    work = SurfaceWork(context, spec)
    surface_from_wall = work.world_from_surface.inverse() @ context.locate(spec.wall)
    wall_normal = surface_from_wall.rotation[:, 2]
    if abs(wall_normal[2]) > _SQUARE_WITHIN:
        raise PlanningError(f"{spec.wall} is not square to {spec.surface}; name a side that stands on it")
    outward = wall_normal[:2] / norm(wall_normal[:2])
    # The path is planned clear of the wall, as it is of the surface.
    standoff_m = _tip_radius_m(context) + spec.within
    points_m = []
    for point_m in np.array(spec.points):
        from_wall_m = outward @ (point_m - surface_from_wall.position_m[:2])
        points_m.append(point_m + outward * (standoff_m - from_wall_m))
    on_surface = yield from work.approach(points_m, spec.speed, toward_wall=-outward)
    wall_levels_n = (spec.wall_force,) if spec.wall_force else spec.force
    wall_axis = work.seeking_axis(on_surface.tool_from_task, 0, spec.wall, wall_levels_n)
    # The face with the lighter force is found first, or the friction on the other would pass for it.
    axes = sorted((on_surface.axes[0], wall_axis), key=lambda axis: axis.levels_n[0])
    on_both = hybrid_primitive(context, spec, on_surface.trajectory, on_surface.tool_from_task, *axes)
    result = yield from work.run(replace(on_both, settles=True))
    context.measured |= report_figures(result)


def _tip_radius_m(context: SkillContext) -> float:
    """Return half the width of the part in hand, or else of the tool's shape that is nearest to the tool point."""
    tip_m = context.robot.flange_from_tool.position_m
    shapes = [context.cell.part_type(context.holding).shape] if context.holding else context.robot.tool_shapes
    if not shapes:
        return 0.0
    return min(shapes, key=lambda shape: norm(shape.pose.position_m - tip_m)).half_extents_m[0]
