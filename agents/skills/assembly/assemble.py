"""`assemble`: the twelve operations, and what each asks of the cell. docs/operations.md explains them."""

import math
from collections.abc import Callable

import numpy as np

from agents.control import primitives
from agents.motion.tool_path import Waypoint
from agents.skills import guarded_moves
from agents.skills.assembly import fastening, pegs, supporting
from agents.skills.assembly.specs import INTO_HOLES, Assemble, AssembleOrInstruction, Extract
from agents.skills.contact import surfaces
from agents.skills.contact.specs import TrackSurface
from agents.skills.context import STANDOFF_M, Script, SkillContext
from agents.skills.guarded_moves import GuardedMoveResult
from agents.skills.handling import pick_and_place
from agents.skills.handling.pick_and_place import HOVER_M
from agents.skills.handling.specs import Place
from drivers.devices import Capability
from tasks.core.errors import MatingFailure, ObjectFailure, PlanningError
from tasks.core.poses import Y_AXIS, Pose

# Of a crimp's force, and of its travel.
_TOUCHED = 0.15
_TRAVEL_WITHIN = 0.25
_FOR_HOLE = {"thread": "screw", "bayonet": "push_twist", "press_fit": "force_fit", "retainer": "peg_retain"}


def assemble(context: SkillContext, spec: AssembleOrInstruction) -> Script[None]:
    _require_fitting(context, spec)
    yield from _OPERATIONS[spec.operation](context, spec)


def _require_fitting(context: SkillContext, spec: Assemble) -> None:
    cell = context.cell
    operation = spec.operation
    named = spec.operation.upper()
    if spec.into in cell.holes:
        kind = cell.holes[spec.into].kind
        peg = cell.part_type(spec.part).peg
        plain = "mult_peg_in_hole" if peg and peg.pins else "simp_peg_in_hole"
        fitting = _FOR_HOLE[kind] if kind else plain
        if operation != fitting:
            lacking = next((f", or give it a '{key}'" for key, each in _FOR_HOLE.items() if each == operation), "")
            raise PlanningError(f"{named} does not go with {spec.part} in {spec.into}; use {fitting.upper()}{lacking}")
    elif operation in INTO_HOLES:
        raise PlanningError(f"{named} takes a hole, and {spec.into} is a side; name a hole")
    if operation == "simp_peg_in_hole":
        return
    if spec.motion == "free_move" or (operation in INTO_HOLES and spec.relation != "fit"):
        raise PlanningError(f"{named} works by feel, and to the floor of a hole; use GUARDED, and FIT for a hole")
    _require_sides(context, spec)
    if operation != "rmv_loc_pin":
        context.needs(Capability.STREAMED_POSITIONS, Capability.FORCE_SENSING)
        if context.robot.wrist and operation != "weld_sold":
            raise PlanningError(
                f"{named} needs a rigid force sensor, and {context.name} has a compliant wrist; use another"
            )


def _require_sides(context: SkillContext, spec: Assemble) -> None:
    named = spec.operation.upper()
    uses_tool = spec.operation in ("crip_sht", "weld_sold")
    if not (uses_tool or spec.operation in INTO_HOLES) and context.locate(spec.into).rotation[2, 2] < 0.99:
        raise PlanningError(f"{named} takes a side that faces up, and {spec.into} does not; name one that does")
    if spec.side is None:
        return
    owner = context.cell.owner_of(spec.side)
    side = context.cell.sides[spec.side]
    if owner != spec.part:
        raise PlanningError(f"{spec.side} is a side of {owner}; name one of {spec.part}'s")
    if uses_tool and side.rotation[2, 2] > -0.99:
        raise PlanningError(f"{named} works with the tool's tip; name {spec.part}_TIP")
    if spec.operation == "flip_over" and (context.locate(spec.part) @ side).rotation[2, 2] < 0.99:
        raise PlanningError(f"{spec.side} does not face up, so it would not end facing down; name the side that does")


def rmv_loc_pin(context: SkillContext, spec: Assemble) -> Script[None]:
    onto = context.cell.owner_of(spec.into)
    if onto not in context.cell.fixtures:
        raise PlanningError(f"{spec.into} is where the pin is put down; name the top of a fixture")
    if context.holding != spec.part or context.engaged_in:
        yield from pegs.extract(
            context, Extract(part=spec.part).model_copy(update=spec.model_dump(include={"max_force", "max_torque"}))
        )
    yield from pick_and_place.place(context, Place(part=spec.part, to=onto))


def flip_over(context: SkillContext, spec: Assemble) -> Script[None]:
    """Two quarter turns about the fingers' axis. The tool leans 45° one way to grasp, and the other to let go."""
    part = context.cell.part_type(spec.part)
    onto = context.cell.owner_of(spec.into)
    if onto not in context.cell.fixtures or len(context.world.riding_on(spec.part)) > 1:
        raise PlanningError(
            f"only a part with nothing in it is turned over, onto a fixture; check {spec.part} and {onto}"
        )
    context.needs(Capability.GRIPPING)
    pick_and_place.require_free(context, context.name, spec.part)
    pick_and_place.require_vacant(context, spec.into, spec.part)
    pick_and_place.require_vacant(context, onto, spec.part)
    table = context.locate(spec.into)
    half_m = np.array(part.shape.half_extents_m)
    if part.is_round:
        raise PlanningError(f"{spec.part} would roll away on its side; only a box is turned over")
    for _ in range(2):
        centre = context.locate(spec.part) @ part.shape.pose
        above = guarded_moves.facing(context, Pose(centre.position_m, table.rotation))
        across = centre.rotation[:, int(np.abs(part.first_grasp.pose.rotation[:, 1]).argmax())]
        across = across * math.copysign(1.0, across @ above.rotation[:, 1])
        down = above.rotation[:, 2]
        above = Pose(centre.position_m, np.column_stack((np.cross(across, down), across, down)))
        grasp = above @ Pose.turned(Y_AXIS, -math.pi / 4)
        yield from pick_and_place.close_on(context, spec.part, grasp)
        context.believe_part(spec.part, context.name, grasp.inverse() @ context.locate(spec.part))
        yield from pick_and_place.lift(context)

        turned = above.rotation @ Pose.turned(Y_AXIS, math.pi / 2).rotation @ above.rotation.T @ centre.rotation
        end = Pose(table.apply((0, 0, np.abs(down @ turned) @ half_m)), turned) @ part.shape.pose.inverse()
        goal = end @ context.scene.parts[spec.part].pose.inverse()
        yield from context.go_straight(*(Waypoint(pick_and_place.raised(goal, each)) for each in (STANDOFF_M, HOVER_M)))
        yield from context.tare(in_free_space=True)
        yield from pick_and_place.set_down(context, context.load(), onto, yielding=False)
        yield from pick_and_place.lay_flat(context, context.load())
        yield from pick_and_place.let_go(context, spec.part, spec.into, table.inverse() @ end)


def crip_sht(context: SkillContext, spec: Assemble) -> Script[None]:
    """The part is the punch."""
    side = context.cell.declared_sides.get(spec.into)
    sheet = context.cell.owner_of(spec.into)
    if side is None or (crimp := side.crimp) is None:
        raise PlanningError(f"{spec.into} has no 'crimp'; give it one in the cell file, or name a side that has")
    if crimp.force > 0.85 * spec.max_force:
        raise PlanningError(
            f"{spec.into} takes {crimp.force:g} N; raise 'max_force' to {math.ceil(crimp.force / 0.85)} N"
        )
    yield from pick_and_place.fetch(context, spec.part)
    yield from guarded_moves.come_over(context, spec.into, crimp.travel + HOVER_M)
    touch_n = _TOUCHED * crimp.force
    give_m = (1 - _TOUCHED) * crimp.force / context.robot.tool.stiffness
    met = yield from guarded_moves.push(
        context, HOVER_M + crimp.travel / 2, touch_n, expect=GuardedMoveResult(True, HOVER_M, touch_n)
    )
    if not met.stopped:
        yield from guarded_moves.draw_back(context)
        raise ObjectFailure(f"met no sheet at {spec.into}; see whether {sheet} is there, and not crimped already")
    felt = yield from guarded_moves.push(
        context,
        2 * crimp.travel + give_m,
        crimp.force,
        expect=GuardedMoveResult(True, crimp.travel + give_m, crimp.force),
    )
    yield from guarded_moves.draw_back(context)
    context.measured |= {"travel_m": felt.travel_m - give_m, "force_n": felt.force_n}
    if not felt.stopped or abs(felt.travel_m - give_m - crimp.travel) > _TRAVEL_WITHIN * crimp.travel + give_m / 2:
        raise MatingFailure(
            f"{spec.into} closed by {(felt.travel_m - give_m) * 1e3:z.1f} mm under {felt.force_n:.0f} N, "
            f"not by {crimp.travel * 1e3:g} mm under {crimp.force:g} N; check the sheet and the punch"
        )
    context.believe_worked(spec.into)


def weld_sold(context: SkillContext, spec: Assemble) -> Script[None]:
    """The part is the torch or the iron."""
    side = context.cell.declared_sides.get(spec.into)
    output = context.cell.part_type(spec.part).output
    if side is None or (seam := side.seam) is None:
        raise PlanningError(f"{spec.into} has no 'seam'; give it one in the cell file, or name a side that has")
    if output is None or seam.force >= spec.max_force:
        raise PlanningError(f"{spec.part} needs an 'output' in the cell file, and 'max_force' over {seam.force:g} N")
    if seam.speed > (most_mps := math.sqrt(surfaces.SLIDING_MPS2 * seam.length / 3)):
        raise PlanningError(
            f"{spec.into} is too short to get up to its speed; give it {most_mps * 1e3:.0f} mm/s or less"
        )
    context.needs(Capability.DIGITAL_IO)
    yield from pick_and_place.fetch(context, spec.part)
    yield primitives.SetOutput(output, False, 0.0)
    path = TrackSurface.model_construct(
        surface=spec.into,
        within=1.5 * HOVER_M,
        force=(seam.force,),
        max_force=spec.max_force,
        points=((0.0, 0.0), (seam.length, 0.0)),
        speed=seam.speed,
    )
    yield from surfaces.slide(context, path, output)
    yield from guarded_moves.draw_back(context)
    context.believe_worked(spec.into)


_OPERATIONS: dict[str, Callable[[SkillContext, Assemble], Script[None]]] = {
    "simp_peg_in_hole": pegs.simp_peg_in_hole,
    "mult_peg_in_hole": pegs.simp_peg_in_hole,
    "push_twist": fastening.push_twist,
    "peg_retain": fastening.peg_retain,
    "screw": fastening.screw,
    "force_fit": fastening.force_fit,
    "rmv_loc_pin": rmv_loc_pin,
    "flip_over": flip_over,
    "prov_temp_sup": supporting.prov_temp_sup,
    "rmv_temp_sup": supporting.rmv_temp_sup,
    "crip_sht": crip_sht,
    "weld_sold": weld_sold,
}
