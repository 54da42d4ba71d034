"""`assemble`: the twelve operations, and what each asks of the cell. docs/operations.md explains them."""

from collections.abc import Callable

from agents.skills.assembly import fastening, flipping, pegs, processes, supporting
from agents.skills.assembly.specs import INTO_HOLES, Assemble, AssembleOrInstruction, Extract
from agents.skills.context import Script, SkillContext
from agents.skills.handling import pick_and_place
from agents.skills.handling.specs import Place
from drivers.devices import Capability
from tasks.core.errors import PlanningError

_FACES_UP = 0.99  # The cosine of the tilt up to which a side counts as level.
# The operation that goes with each kind of hole.
_FOR_HOLE = {"thread": "screw", "bayonet": "push_twist", "press_fit": "force_fit", "retainer": "peg_retain"}


def assemble(context: SkillContext, spec: AssembleOrInstruction) -> Script[None]:
    """Carry out one of the operations."""
    _require_fitting(context, spec)
    if context.timeout_s and spec.operation in ("prov_temp_sup", "rmv_temp_sup"):
        context.planner.warnings.append(
            f"{spec.operation.upper()} takes a fixed time, so 'timeout' does nothing; remove it"
        )
    yield from _OPERATIONS[spec.operation](context, spec)


def _require_fitting(context: SkillContext, spec: Assemble) -> None:
    """Refuse an operation that does not go with the feature, or with the robot."""
    cell = context.cell
    operation = spec.operation
    named = spec.operation.upper()
    if spec.into in cell.holes:
        kind = cell.holes[spec.into].kind
        peg = cell.part_type(spec.part).peg
        plain = "mult_peg_in_hole" if peg and peg.pins else "simp_peg_in_hole"
        fitting = _FOR_HOLE[kind] if kind else plain
        if operation != fitting:
            lacking = next((f", or give it a '{key}'" for key, needed in _FOR_HOLE.items() if needed == operation), "")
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
    """Refuse sides that do not face the way that the operation needs."""
    named = spec.operation.upper()
    uses_tool = spec.operation in ("crip_sht", "weld_sold")
    if not (uses_tool or spec.operation in INTO_HOLES) and context.locate(spec.into).rotation[2, 2] < _FACES_UP:
        raise PlanningError(f"{named} takes a side that faces up, and {spec.into} does not; name one that does")
    if spec.side is None:
        return
    owner = context.cell.owner_of(spec.side)
    side = context.cell.sides[spec.side]
    if owner != spec.part:
        raise PlanningError(f"{spec.side} is a side of {owner}; name one of {spec.part}'s")
    if uses_tool and side.rotation[2, 2] > -_FACES_UP:
        raise PlanningError(f"{named} works with the tool's tip; name {spec.part}_TIP")
    about_to_flip = spec.operation == "flip_over" and not flipping.is_half_turned(context, spec)
    if about_to_flip and (context.locate(spec.part) @ side).rotation[2, 2] < _FACES_UP:
        raise PlanningError(f"{spec.side} does not face up, so it would not end facing down; name the side that does")


def rmv_loc_pin(context: SkillContext, spec: Assemble) -> Script[None]:
    """Remove a locating pin: draw it out of its hole, and put it on a fixture."""
    onto = context.cell.owner_of(spec.into)
    if onto not in context.cell.fixtures:
        raise PlanningError(f"{spec.into} is where the pin is put down; name the top of a fixture")
    if context.holding != spec.part or context.engaged_in:
        limits = spec.model_dump(include={"max_force", "max_torque"})
        yield from pegs.extract(context, Extract(part=spec.part).model_copy(update=limits))
    yield from pick_and_place.place(context, Place(part=spec.part, to=onto))


_OPERATIONS: dict[str, Callable[[SkillContext, Assemble], Script[None]]] = {
    "simp_peg_in_hole": pegs.simp_peg_in_hole,
    "mult_peg_in_hole": pegs.simp_peg_in_hole,
    "push_twist": fastening.push_twist,
    "peg_retain": fastening.peg_retain,
    "screw": fastening.screw,
    "force_fit": fastening.force_fit,
    "rmv_loc_pin": rmv_loc_pin,
    "flip_over": flipping.flip_over,
    "prov_temp_sup": supporting.prov_temp_sup,
    "rmv_temp_sup": supporting.rmv_temp_sup,
    "crip_sht": processes.crip_sht,
    "weld_sold": processes.weld_sold,
}
