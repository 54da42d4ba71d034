"""A plug-in that has a time-out, can set its part aside, and works with a partner arm.

The step's robot stands a part on a fixture, while its partner keeps a button pressed.
"""

from cellwright.skills import (
    STEP_ROBOT,
    FeatureName,
    FixtureName,
    GuardedMoveResult,
    MatingFailure,
    PartName,
    Pose,
    RobotName,
    Script,
    Skill,
    SkillContext,
    Traits,
    come_over,
    draw_back,
    fetch,
    let_go,
    push,
    within_timeout,
)

GAP_M = 0.01


class Stand(Skill):
    part: PartName
    on: FixtureName
    partner: RobotName
    button: FeatureName

    @property
    def touches(self) -> tuple[str, ...]:
        return (self.on, self.button)

    @property
    def traits(self) -> Traits:
        return Traits(robots=(STEP_ROBOT, self.partner), timeout_s=10.0, delivers_part=True)


def stand(context: SkillContext, spec: Stand) -> Script[None]:
    if context.name == spec.partner:
        yield from _press_button(context, spec)
    else:
        yield from _stand_part(context, spec)


def _press_button(context: SkillContext, spec: Stand) -> Script[None]:
    yield from come_over(context, spec.button, GAP_M)
    try:
        yield from _touch(context)
        yield from context.wait_for_partners()
        yield from context.wait_for_partners()
    except MatingFailure:
        yield from draw_back(context)
        raise
    yield from draw_back(context)


def _stand_part(context: SkillContext, spec: Stand) -> Script[None]:
    yield from fetch(context, spec.part)
    yield from come_over(context, f"{spec.on}_TOP", GAP_M)
    try:
        yield from context.wait_for_partners()
        yield from within_timeout(context, _touch(context))
    except MatingFailure:
        yield from draw_back(context)
        raise
    yield from let_go(context, spec.part, spec.on, Pose())
    yield from context.wait_for_partners()


def _touch(context: SkillContext) -> Script[None]:
    result = yield from push(context, 2 * GAP_M, 5.0, expect=GuardedMoveResult(True, GAP_M, 5.0))
    context.measured["force_n"] = result.force_n
    if not result.stopped:
        raise MatingFailure(f"{context.name} met nothing; see what should be there")
