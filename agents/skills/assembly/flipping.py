"""The operation FLIP_OVER: turning a box upside down, in two quarter turns with a regrasp between."""

import math

import numpy as np

from agents.motion.tool_path import Waypoint
from agents.skills import guarded_moves
from agents.skills.assembly.specs import Assemble
from agents.skills.context import STANDOFF_M, Script, SkillContext
from agents.skills.handling import pick_and_place
from agents.skills.handling.pick_and_place import HOVER_M
from agents.skills.timeout import Deadline
from drivers.devices import Capability
from tasks.core.errors import PlanningError
from tasks.core.poses import Y_AXIS, Pose


def flip_over(context: SkillContext, spec: Assemble) -> Script[None]:
    """Turn a part over onto a fixture."""
    fixture = context.cell.owner_of(spec.into)
    if fixture not in context.cell.fixtures or len(context.world.riding_on(spec.part)) > 1:
        raise PlanningError(
            f"only a part with nothing in it is turned over, onto a fixture; check {spec.part} and {fixture}"
        )
    context.needs(Capability.GRIPPING)
    pick_and_place.require_free(context, context.name, spec.part)
    pick_and_place.require_vacant(context, spec.into, spec.part)
    pick_and_place.require_vacant(context, fixture, spec.part)
    if context.cell.part_type(spec.part).is_round:
        raise PlanningError(f"{spec.part} would roll away on its side; only a box is turned over")
    if not is_half_turned(context, spec):
        deadline = Deadline(context, context.timeout_s)
        yield from _quarter_turn(context, spec, fixture)
        # Here the part lies on the fixture and the tool is clear, so it is safe to give up.
        deadline.check()
    yield from _quarter_turn(context, spec, fixture)
    if spec.side and context.locate(spec.side).rotation[2, 2] > -0.5:
        raise PlanningError(f"{spec.side} would not end facing down; turn {spec.part} over by hand")


def is_half_turned(context: SkillContext, spec: Assemble) -> bool:
    """Return whether an earlier attempt has left the part on its side, after the first quarter turn."""
    side = context.locate(spec.side or f"{spec.part}_TOP")
    return context.scene.parts[spec.part].at == spec.into and abs(float(side.rotation[2, 2])) < 0.5


def _quarter_turn(context: SkillContext, spec: Assemble, fixture: str) -> Script[None]:
    """Turn the part about the fingers' axis. The tool leans 45° one way to grasp it, and the other way to let go."""
    shape = context.cell.part_type(spec.part).shape
    table = context.locate(spec.into)
    centre = context.locate(spec.part) @ shape.pose
    upright = _upright_grasp(context, spec.part, centre, table)
    grasp = upright @ Pose.turned(Y_AXIS, -math.pi / 4)
    yield from pick_and_place.close_on(context, spec.part, grasp)
    context.believe_part(spec.part, context.name, grasp.inverse() @ context.locate(spec.part))
    yield from pick_and_place.lift(context)

    turned = upright.rotation @ Pose.turned(Y_AXIS, math.pi / 2).rotation @ upright.rotation.T @ centre.rotation
    down = upright.rotation[:, 2]
    centre_height_m = np.abs(down @ turned) @ np.array(shape.half_extents_m)
    world_from_part = Pose(table.apply((0, 0, centre_height_m)), turned) @ shape.pose.inverse()
    goal = world_from_part @ context.scene.parts[spec.part].pose.inverse()
    yield from context.go_straight(
        Waypoint(pick_and_place.raised(goal, STANDOFF_M)), Waypoint(pick_and_place.raised(goal, HOVER_M))
    )
    yield from context.tare(in_free_space=True)
    yield from pick_and_place.set_down(context, context.load(), fixture, yielding=False)
    yield from pick_and_place.lay_flat(context, context.load())
    yield from pick_and_place.let_go(context, spec.part, spec.into, table.inverse() @ world_from_part)


def _upright_grasp(context: SkillContext, part: str, centre: Pose, table: Pose) -> Pose:
    """Return the tool's pose at the part's centre, pointing down, with the fingers as in the part's first grasp."""
    facing_down = guarded_moves.facing(context, Pose(centre.position_m, table.rotation))
    closing_in_part = context.cell.part_type(part).first_grasp.pose.rotation[:, 1]
    closing = centre.rotation[:, int(np.abs(closing_in_part).argmax())]
    # Either way round would do, so take the one that turns the wrist less.
    closing = closing * math.copysign(1.0, closing @ facing_down.rotation[:, 1])
    down = facing_down.rotation[:, 2]
    return Pose(centre.position_m, np.column_stack((np.cross(closing, down), closing, down)))
