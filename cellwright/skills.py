"""What a package needs to add a skill. docs/skills.md walks through one."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast

from agents.control.primitives import SetOutput
from agents.motion.tool_path import Waypoint
from agents.skills import guarded_moves
from agents.skills.context import Script, SkillContext
from agents.skills.guarded_moves import GuardedMoveResult
from agents.skills.handling import pick_and_place
from agents.skills.timeout import within_timeout
from tasks.core.errors import MatingFailure, ObjectFailure, PlanningError
from tasks.core.poses import Pose
from tasks.core.units import Angle, Duration, ForceLimit, Length, Size, Speed, TorqueLimit
from tasks.jobs.skill import STEP_ROBOT, Skill, Traits
from tasks.loading.fields import FeatureName, FixtureName, PartName, RobotName

_Function = TypeVar("_Function", bound=Callable[..., Any])


def _public(function: _Function) -> _Function:
    """Return a function whose first argument, the context, is named `hand`. Plug-ins may pass it by that name."""

    @functools.wraps(function)
    def public(hand: SkillContext, *args: Any, **keywords: Any) -> Any:
        return function(hand, *args, **keywords)

    signature = inspect.signature(function)
    first, *others = signature.parameters.values()
    public.__dict__["__signature__"] = signature.replace(parameters=[first.replace(name="hand"), *others])
    return cast(_Function, public)


fetch = _public(pick_and_place.fetch)
let_go = _public(pick_and_place.let_go)
come_over = _public(guarded_moves.come_over)
draw_back = _public(guarded_moves.draw_back)
push = _public(guarded_moves.push)
turn = _public(guarded_moves.turn)
relax = _public(guarded_moves.relax)
holds = _public(guarded_moves.holds)

# Plug-ins that use these other names keep working.
Hand = SkillContext
Felt = GuardedMoveResult

__all__ = [
    "STEP_ROBOT",
    "Angle",
    "Duration",
    "FeatureName",
    "Felt",
    "FixtureName",
    "ForceLimit",
    "GuardedMoveResult",
    "Hand",
    "Length",
    "MatingFailure",
    "ObjectFailure",
    "PartName",
    "PlanningError",
    "Pose",
    "RobotName",
    "Script",
    "SetOutput",
    "Size",
    "Skill",
    "SkillContext",
    "Speed",
    "TorqueLimit",
    "Traits",
    "Waypoint",
    "come_over",
    "draw_back",
    "fetch",
    "holds",
    "let_go",
    "push",
    "relax",
    "turn",
    "within_timeout",
]
