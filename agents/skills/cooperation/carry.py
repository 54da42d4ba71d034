"""`carry`: several arms grip one part, move it together, and set it down."""

from dataclasses import replace

from agents.control import primitives
from agents.control.results import FollowerResult
from agents.estimation.wrench import Payload
from agents.motion.joint_path import columns_of
from agents.skills.context import Script, SkillContext
from agents.skills.cooperation.carry_plan import CarryPlan, destination_fixture, plan_carry
from agents.skills.cooperation.following import follower_compliance, warn_of_singularity
from agents.skills.cooperation.specs import Carry
from agents.skills.handling import pick_and_place
from drivers.devices import Capability
from tasks.core.errors import ObjectFailure, StepFailure
from tasks.core.poses import Array


def carry(context: SkillContext, spec: Carry) -> Script[None]:
    """Take this arm's part in a carry. Every arm runs this, and barriers keep them in step."""
    context.needs(Capability.GRIPPING, Capability.STREAMED_POSITIONS)
    fixture = destination_fixture(context, spec)
    if context.name != spec.leader or fixture:
        context.needs(Capability.FORCE_SENSING)
    context.require_within_limit("max_force", spec.max_force)
    plan = plan_carry(context.as_commanded(), spec)
    yield primitives.Barrier()
    if plan.over_q:
        yield from _take_hold(context, spec, plan)
    load = context.load()
    yield from _move_together(context, spec, plan)
    if fixture is not None:
        yield from _set_down(context, spec, load, fixture)


def _take_hold(context: SkillContext, spec: Carry, plan: CarryPlan) -> Script[None]:
    """Grip the part, wait until every arm has, and take this arm's share of its weight."""
    before = context.scene.parts[spec.part]
    world_from_grasp = context.locate(spec.part) @ plan.grasps[context.name]
    yield from pick_and_place.close_on(context, spec.part, world_from_grasp, plan.over_q[context.name])
    _believe_partners(context, spec, plan.trajectory.at(0.0))
    context.believe_part(spec.part, spec.leader, plan.grasps[spec.leader].inverse(), spec.followers)
    try:
        yield primitives.Barrier()
    except ObjectFailure:
        # Another arm found nothing to grip. The part has not moved, so this one can simply leave it.
        yield from pick_and_place.let_go(context, spec.part, before.at, before.pose)
        raise
    yield from pick_and_place.switch_clamp(context, before.at, False, spec.robots)
    resting_load = replace(context.load(), rests_at_m=context.world_from_tool.position_m)
    if context.robot.wrist_sensor:
        follows = context.name != spec.leader
        yield from pick_and_place.take_weight(context, resting_load, follows)
    else:
        yield primitives.SetPayload(resting_load)


def _move_together(context: SkillContext, spec: Carry, plan: CarryPlan) -> Script[None]:
    """Run the shared trajectory: the leader rigidly, and each follower under its law."""
    trajectory = plan.trajectory
    columns = _columns(context, spec)[context.name]
    follows = context.name != spec.leader
    law = yield from follower_compliance(context, spec)
    if law and law.mobility.any():
        warn_of_singularity(context, trajectory.sample(trajectory.breaks_s[::4])[:, columns])
    auto = follows and spec.follow.translation.law == "auto"
    outcome = yield primitives.Move(
        trajectory,
        columns,
        until_force_n=spec.max_force,
        compliance=law,
        shared=True,
        leader_lag_s=context.cell.robots[spec.leader].servo_lag_s if auto else None,
        by_force_alone=follows and spec.follow.by_force_alone,
    )
    if learned := outcome.result_as(FollowerResult):
        context.measured["misalignment_rad"] = learned.misalignment_rad.tolist()
    if outcome.ending == "force":
        raise StepFailure(f"the force reached {spec.max_force:g} N; look for what holds {spec.part} back")
    _believe_partners(context, spec, trajectory.end_q)


def _set_down(context: SkillContext, spec: Carry, load: Payload, fixture: str) -> Script[None]:
    """Lower the part onto a fixture, clamp it if the fixture can, and let go."""
    follows = context.name != spec.leader
    yield from pick_and_place.switch_clamp(context, fixture, False, spec.robots)
    yield primitives.Barrier()
    yield from pick_and_place.set_down(context, load, fixture, follows)
    yield primitives.Barrier()
    yield from pick_and_place.switch_clamp(context, fixture, True, spec.robots)
    yield from pick_and_place.let_go(context, spec.part, fixture, pick_and_place.free_slot(context, fixture, spec.part))


def _columns(context: SkillContext, spec: Carry) -> dict[str, slice]:
    """Return where each arm's joints are in a posture of the shared trajectory."""
    chains = [context.planner.arms.chains[name] for name in spec.robots]
    return dict(zip(spec.robots, columns_of(chains), strict=True))


def _believe_partners(context: SkillContext, spec: Carry, shared_q: Array) -> None:
    """Take the other arms to be at this posture of the shared trajectory."""
    for name, columns in _columns(context, spec).items():
        if name != context.name:
            context.believe_joints(name, shared_q[columns])
