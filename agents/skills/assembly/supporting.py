"""One arm holds a part down while others work on it."""

import numpy as np

from agents.control import primitives
from agents.control.laws.admittance import Compliance, stiffest_mobility
from agents.skills.assembly.specs import Assemble
from agents.skills.context import Script, SkillContext
from agents.skills.handling import pick_and_place
from drivers.devices import Capability
from tasks.core.errors import MatingFailure, PlanningError
from tasks.core.poses import Pose
from tasks.world.scene import Scene
from tasks.world.solids import FLIP

_BUILD_S = 0.4  # The force builds up, or eases off, within this time.


def prov_temp_sup(context: SkillContext, spec: Assemble) -> Script[None]:
    """Provide temporary support: grasp a part where it lies, and press it down from now on."""
    context.needs(Capability.GRIPPING, Capability.FORCE_SENSING, Capability.STREAMED_POSITIONS)
    context.require_within_limit("max_force", spec.max_force)
    resting = context.scene.parts[spec.part]
    under = context.cell.owner_of(spec.into)
    pick_and_place.require_free(context, context.name, spec.part)
    if resting.at not in (spec.into, under):
        raise PlanningError(f"{spec.part} is at {resting.at}, not on {under}; put it there first")
    part_from_tool = pick_and_place.reachable_grasp(context, spec.part)
    yield from pick_and_place.close_on(context, spec.part, context.locate(spec.part) @ part_from_tool)
    force_n = spec.max_force / 2
    law = _pressing(context, resting.at, force_n)
    outcome = yield primitives.Comply(law, _BUILD_S, travel_m=pick_and_place.HOVER_M)
    if outcome.ending != "time":
        yield from pick_and_place.let_go(context, spec.part, resting.at, resting.pose)
        raise MatingFailure(f"{spec.part} gave way under {force_n:g} N; see that it lies on {under}")
    supported = resting.model_copy(update={"helpers": (context.name,), "support_n": force_n})
    context.scene = context.scene.updated(Scene(parts={spec.part: supported}, joints={}))


def keep_supporting(context: SkillContext) -> Script[None]:
    """Go on pressing a part down, for the length of another arm's step on it."""
    part = context.holding
    assert part is not None
    placement = context.scene.parts[part]
    yield from context.go_to(context.q)  # This goes nowhere, but claims the zones that the arm stands in.
    yield primitives.Support(_pressing(context, placement.at, placement.support_n), part)


def rmv_temp_sup(context: SkillContext, spec: Assemble) -> Script[None]:
    """Remove temporary support: ease the force off, and let go of the part."""
    placement = context.scene.parts[spec.part]
    if (
        not placement.support_n
        or context.holding != spec.part
        or placement.at not in (spec.into, context.cell.owner_of(spec.into))
    ):
        raise PlanningError(
            f"{context.name} is not supporting {spec.part} on {spec.into}; this comes after its PROV_TEMP_SUP"
        )
    yield primitives.Comply(_pressing(context, placement.at, 0.0), _BUILD_S)
    yield from pick_and_place.let_go(context, spec.part, placement.at, placement.pose)


def _pressing(context: SkillContext, onto: str, force_n: float) -> Compliance:
    """Return a law that presses the part onto what it rests on."""
    task = Pose(rotation=context.world_from_tool.rotation.T @ context.locate(onto).rotation) @ FLIP
    mobility, lead_s = stiffest_mobility(context.robot, task)
    along = np.eye(6)[2]
    return Compliance(task, mobility * along / 2, lead_s, along * force_n)
