"""The operations in which the part in hand is a tool: crimping with a punch, and welding or soldering a seam."""

import math
from typing import TypeVar

from agents.control import primitives
from agents.skills import guarded_moves
from agents.skills.assembly.specs import Assemble
from agents.skills.contact import surfaces
from agents.skills.contact.specs import TrackSurface
from agents.skills.contact.surface_work import SLIDING_MPS2
from agents.skills.context import Script, SkillContext
from agents.skills.guarded_moves import GuardedMoveResult
from agents.skills.handling import pick_and_place
from agents.skills.handling.pick_and_place import HOVER_M
from agents.skills.timeout import Deadline, TimedOut
from drivers.devices import Capability
from tasks.core.errors import MatingFailure, ObjectFailure, PlanningError

T = TypeVar("T")
_TOUCH_SHARE = 0.15  # The punch has touched the tab at this share of the crimp's force.
_TRAVEL_TOLERANCE = 0.25  # A good crimp closes by its travel, give or take this share of it.


def crip_sht(context: SkillContext, spec: Assemble) -> Script[None]:
    """Crimp a tab of a sheet, and check its travel. The step's part is the punch."""
    side = context.cell.declared_sides.get(spec.into)
    sheet = context.cell.owner_of(spec.into)
    if side is None or (crimp := side.crimp) is None:
        raise PlanningError(f"{spec.into} has no 'crimp'; give it one in the cell file, or name a side that has")
    context.require_allowance(crimp.force, spec.max_force, f"{spec.into} takes {crimp.force:g} N")
    yield from pick_and_place.fetch(context, spec.part)
    yield from guarded_moves.come_over(context, spec.into, crimp.travel + HOVER_M)
    touch_n = _TOUCH_SHARE * crimp.force
    # The tool itself gives way by this much, between the touch and the full force.
    give_m = (1 - _TOUCH_SHARE) * crimp.force / context.robot.tool.stiffness
    deadline = Deadline(context, context.timeout_s)
    expected = GuardedMoveResult(True, HOVER_M, touch_n)
    touch = guarded_moves.push(context, HOVER_M + crimp.travel / 2, touch_n, expect=expected)
    touched = yield from _in_time(context, deadline, touch)
    if not touched.stopped:
        yield from guarded_moves.draw_back(context)
        raise ObjectFailure(f"met no sheet at {spec.into}; see whether {sheet} is there, and not crimped already")
    expected = GuardedMoveResult(True, crimp.travel + give_m, crimp.force)
    press = guarded_moves.push(context, 2 * crimp.travel + give_m, crimp.force, expect=expected)
    pressed = yield from _in_time(context, deadline, press)
    yield from guarded_moves.draw_back(context)
    closed_m = pressed.travel_m - give_m
    context.measured |= {"travel_m": closed_m, "force_n": pressed.force_n}
    if not pressed.stopped or abs(closed_m - crimp.travel) > _TRAVEL_TOLERANCE * crimp.travel + give_m / 2:
        raise MatingFailure(
            f"{spec.into} closed by {closed_m * 1e3:z.1f} mm under {pressed.force_n:.0f} N, "
            f"not by {crimp.travel * 1e3:g} mm under {crimp.force:g} N; check the sheet and the punch"
        )
    context.believe_worked(spec.into)


def weld_sold(context: SkillContext, spec: Assemble) -> Script[None]:
    """Draw a torch or an iron along a seam, with its output on. The step's part is that tool."""
    side = context.cell.declared_sides.get(spec.into)
    output = context.cell.part_type(spec.part).output
    if side is None or (seam := side.seam) is None:
        raise PlanningError(f"{spec.into} has no 'seam'; give it one in the cell file, or name a side that has")
    if output is None or seam.force >= spec.max_force:
        raise PlanningError(f"{spec.part} needs an 'output' in the cell file, and 'max_force' over {seam.force:g} N")
    most_mps = math.sqrt(SLIDING_MPS2 * seam.length / 3)
    if seam.speed > most_mps:
        raise PlanningError(
            f"{spec.into} is too short to get up to its speed; give it {most_mps * 1e3:.0f} mm/s or less"
        )
    # A seam that is under way is not broken off, so a time-out that it could never meet is refused.
    seam_s = seam.length / seam.speed
    if context.timeout_s and context.timeout_s < seam_s:
        raise PlanningError(f"{spec.into} alone takes {seam_s:.3g} s at its speed; raise 'timeout' above that")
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
    yield from _in_time(context, Deadline(context, context.timeout_s), surfaces.slide(context, path, output))
    yield from guarded_moves.draw_back(context)
    context.believe_worked(spec.into)


def _in_time(context: SkillContext, deadline: Deadline, script: Script[T]) -> Script[T]:
    """Run `script` until the deadline. If that passes, draw the tool back before failing."""
    try:
        return (yield from deadline.bound(script))
    except TimedOut:
        yield from guarded_moves.draw_back(context)
        raise
