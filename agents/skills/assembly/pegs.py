"""The stages of putting a part in a hole or on a side, and of taking a peg out again."""

import math

import numpy as np

from agents.control import primitives
from agents.control.laws.admittance import Compliance, stiffest_mobility
from agents.kinematics.numeric import refine
from agents.motion.collisions import TOUCHING_M
from agents.motion.tool_path import Waypoint
from agents.skills import guarded_moves
from agents.skills.assembly.insertion import Insertion
from agents.skills.assembly.mating import SEARCH_RADIUS_M, SEATED_WITHIN_M, Goal, Stuck, goal_of
from agents.skills.assembly.pins import PinsInsertion
from agents.skills.assembly.specs import Assemble, Extract
from agents.skills.assembly.stepwise import Stepwise
from agents.skills.assembly.wrist_insertion import WristInsertion
from agents.skills.context import STANDOFF_M, Script, SkillContext
from agents.skills.guarded_moves import GuardedMoveResult
from agents.skills.handling import pick_and_place
from agents.skills.handling.pick_and_place import HOVER_M
from agents.skills.timeout import Deadline, TimedOut
from drivers.devices import Capability
from tasks.core.errors import Cancelled, MatingFailure, PlanningError
from tasks.core.poses import Z_AXIS, Pose, norm, rotation_z_to

_TOUCH_MPS = 0.008
_HANGING_N = 3.0  # More force than this on a drawn peg means that something hangs on it.
_SLIDES_FROM_RAD = math.radians(10)  # A peg with a friction of 0.2 slides down a hole that is steeper.


def simp_peg_in_hole(context: SkillContext, spec: Assemble) -> Script[None]:
    """Put a part in a hole or against a side, and let go of it."""
    goal = goal_of(context.cell, spec)
    end = yield from position(context, spec, goal)
    if spec.into in context.cell.holes:
        mating = insert(context, spec, goal)
    else:
        mating = Deadline(context, context.timeout_s).bound(_bring_against(context, spec, goal))
    yield from backing_out(context, spec, goal, mating)
    yield from pick_and_place.let_go(context, spec.part, spec.into, end)


def position(context: SkillContext, spec: Assemble, goal: Goal) -> Script[Pose]:
    """Fetch the part, and bring it to just off its feature. Return where on the feature it is to end."""
    _require_ready(context, spec, goal)
    hole = context.cell.holes.get(spec.into)
    if hole and hole.kind and context.scene.parts[spec.part].at == spec.into:
        raise MatingFailure(f"{spec.part} is in {spec.into} already; if it was left there, take it out by hand")
    yield from pick_and_place.fetch(context, spec.part)
    feature = context.locate(spec.into)
    part_from_tool = context.scene.parts[spec.part].pose.inverse()
    outward = feature.rotation[:, 2]
    end = feature @ goal.feature_from_part
    if context.cell.part_type(spec.part).is_round and abs(goal.feature_from_part.rotation[2, 2]) > 1 - 1e-9:
        # A round part may keep whatever turn about its axis it has, so it is only tipped into line.
        turn = end.rotation.T @ context.locate(spec.part).rotation
        end = end @ Pose(rotation=rotation_z_to(turn @ Z_AXIS).T @ turn)
    approach = pick_and_place.turned_to_reach(
        context, spec.part, end.shifted(outward * (goal.depth_m + STANDOFF_M / 2))
    )
    end = Pose(end.position_m, approach.rotation)
    hover = end.shifted(outward * (goal.depth_m + HOVER_M)) @ part_from_tool
    x_m, y_m, z_m = (feature.inverse() @ context.locate(spec.part) @ goal.part_from_tip).position_m
    # A step that was cut short may have left the peg in its hole. Then it goes on from there.
    in_its_hole = hole and math.hypot(x_m, y_m) < SEARCH_RADIUS_M and -goal.depth_m - HOVER_M < z_m < 0
    if not in_its_hole:
        if context.world_from_tool.distance_to(hover)[0] > 1e-4:
            yield from context.go_to(approach @ part_from_tool)
        hover = yield from context.less_sag(hover)
        yield from context.go_straight(Waypoint(hover))
        _require_room(context, spec, end @ part_from_tool)
        yield from context.tare(in_free_space=True)
    return feature.inverse() @ end


def insert(context: SkillContext, spec: Assemble, goal: Goal) -> Script[None]:
    """Insert the peg in hand, from just above its hole."""
    insertion = _insertion_class(context, spec)(context, spec, goal, context.timeout_s)
    try:
        yield from insertion.insert()
    except Cancelled:
        raise insertion.cut_short() from None


def backing_out(context: SkillContext, spec: Assemble, goal: Goal, mating: Script[None]) -> Script[None]:
    """Run `mating`. If that fails, end clear of the feature, with the part in hand."""
    try:
        yield from mating
    except MatingFailure as failure:
        try:
            if spec.into in context.cell.holes:
                yield from _insertion_class(context, spec)(context, spec, goal, None).withdraw()
        except Stuck:
            if context.cell.holes[spec.into].kind is None:
                raise
            yield from leave_in_hole(context, spec.part, spec.into)
            raise MatingFailure(f"{failure}. It is left there; take it out by hand") from None
        outward_m = context.locate(spec.into).rotation[:, 2] * STANDOFF_M
        yield from context.go_straight(Waypoint(context.world_from_tool.shifted(outward_m)))
        raise


def leave_in_hole(context: SkillContext, part: str, hole: str) -> Script[None]:
    """Let go of a part at whatever depth it has."""
    yield from guarded_moves.relax(context)
    depth = Pose.at(z_m=(context.locate(hole).inverse() @ context.locate(part)).position_m[2])
    yield from pick_and_place.let_go(context, part, hole, depth)


def grasp_in_place(context: SkillContext, part: str) -> Script[None]:
    """Grasp a part where it is, without lifting it."""
    part_from_tool = pick_and_place.reachable_grasp(context, part)
    yield from pick_and_place.close_on(context, part, context.locate(part) @ part_from_tool)
    yield from context.tare(in_free_space=False)
    context.believe_part(part, context.name, part_from_tool.inverse())
    yield primitives.SetPayload(context.load())


def extract(context: SkillContext, spec: Extract) -> Script[None]:
    """Draw a peg out of its hole. One that will not come is let go, so that the arm is free."""
    context.needs(Capability.GRIPPING)
    hole = context.engaged_in if context.holding == spec.part else context.scene.parts[spec.part].at
    if hole is None or hole not in context.cell.holes:
        at = context.scene.parts[spec.part].at
        remedy = "leave this step out" if at in context.cell.robots else "use `grip`"
        raise PlanningError(f"{spec.part} is at {at}, not in a hole; {remedy}")
    if context.cell.holes[hole].must_be_turned:
        raise PlanningError(f"{spec.part} must be turned to come out of {hole}; take it out by hand")
    seated = context.locate(hole).inverse() @ context.locate(spec.part)
    flipped = seated.rotation[2, 2] < 0
    side = f"{spec.part}_{'TOP' if flipped else 'TIP'}"
    mating = Assemble(part=spec.part, side=side, into=hole).model_copy(update=spec.model_dump(exclude={"part"}))
    goal = goal_of(context.cell, mating)
    _require_ready(context, mating, goal)
    if context.holding != spec.part:
        pick_and_place.require_empty(context, context.name)
        yield from grasp_in_place(context, spec.part)
    try:
        insertion = _insertion_class(context, mating)(context, mating, goal, None)
        yield from Deadline(context, context.timeout_s).bound(insertion.withdraw())
    except TimedOut:
        yield from leave_in_hole(context, spec.part, hole)
        raise
    except (Stuck, MatingFailure) as failure:
        yield from pick_and_place.let_go(context, spec.part, hole, seated)
        if not isinstance(failure, Stuck):
            raise
        pull_n = spec.max_force / 2
        raise MatingFailure(f"{spec.part} is stuck in {hole} under a pull of {pull_n:g} N; free it by hand") from None
    # A tight peg may have lifted the part that its hole is in. If so, put both back.
    if (yield from _bears_extra_weight(context)):
        depth_m = goal.depth_m + HOVER_M
        yield from guarded_moves.push(
            context, depth_m, spec.max_force / 4, guided=True, expect=GuardedMoveResult(False, depth_m, 0.0)
        )
        yield from pick_and_place.let_go(context, spec.part, hole, seated)
        raise MatingFailure(f"{context.cell.owner_of(hole)} came up with {spec.part}; hold it down with PROV_TEMP_SUP")
    outward_m = context.locate(hole).rotation[:, 2] * STANDOFF_M
    yield from context.go_straight(Waypoint(context.world_from_tool.shifted(outward_m)))


def _bears_extra_weight(context: SkillContext) -> Script[bool]:
    if not context.can(Capability.FORCE_SENSING):
        return False
    at_rest = yield primitives.Settle()
    return norm(at_rest.wrench_tool[:3]) > _HANGING_N


def _insertion_class(context: SkillContext, spec: Assemble) -> type[Insertion | Stepwise | WristInsertion]:
    """Return the insertion strategy that suits the part and the arm."""
    if (peg := context.cell.part_type(spec.part).peg) and peg.pins:
        return PinsInsertion
    if not context.can(Capability.STREAMED_POSITIONS):
        return Stepwise
    return WristInsertion if context.robot.wrist else Insertion


def _bring_against(context: SkillContext, spec: Assemble, goal: Goal) -> Script[None]:
    """Bring a side up to another: until it presses on it, or else to where it should be."""
    tool_from_task = context.scene.parts[spec.part].pose @ goal.part_from_tip
    along = np.eye(6)[2]
    mobility, lead_s = stiffest_mobility(context.robot, tool_from_task)
    press_n = spec.max_force / 4
    presses = goal.bottoms and spec.motion == "guarded"
    law = Compliance(tool_from_task, mobility * along, lead_s, along * 2 * press_n, max_speed=np.full(6, _TOUCH_MPS))
    before = context.world_from_tool
    outcome = yield primitives.Comply(
        law,
        time_s=10.0,
        travel_m=HOVER_M * (3 if presses else 1),
        push_n=press_n,
        overload_n=0.9 * spec.max_force,
        overload_nm=0.9 * (spec.max_torque or math.inf),
        expected=("force" if presses else "travel", HOVER_M),
    )
    short_m = HOVER_M - before.distance_to(context.world_from_tool)[0]
    if outcome.ending == "overload":
        raise MatingFailure(f"the load neared its limit as {spec.part} met {spec.into}; check that they are parallel")
    if presses and outcome.ending != "force":
        raise MatingFailure(f"met nothing within {2 * HOVER_M * 1e3:g} mm of {spec.into}; check its position")
    if not presses and short_m > SEATED_WITHIN_M:
        raise MatingFailure(f"{spec.part} stopped {short_m * 1e3:.1f} mm short of {spec.into}; see what is in its way")


def _require_ready(context: SkillContext, spec: Assemble, goal: Goal) -> None:
    """Refuse a mating that the robot cannot sense, or whose feature is taken or not at rest."""
    cell = context.cell
    sensor = context.robot.sensor
    owner = context.cell.owner_of(spec.into)
    if not (sensor and sensor.under):
        context.needs(Capability.FORCE_SENSING)
    elif owner not in (sensor.under, *context.world.riding_on(sensor.under)):
        raise PlanningError(f"{context.name}'s force sensor is under {sensor.under}, and {spec.into} is not on that")
    context.require_within_limit("max_force", spec.max_force)
    if spec.gains and not context.robot.wrist:
        raise PlanningError(f"'gains' are those of a compliant wrist, which {context.name} lacks; remove them")
    pick_and_place.require_vacant(context, spec.into, spec.part)
    pick_and_place.require_standing(context, spec.into)
    if (
        spec.into in cell.holes
        and not (goal.bottoms or cell.holes[spec.into].kind)
        and context.locate(spec.into).rotation[2, 2] > _SLIDES_FROM_RAD
    ):
        context.planner.warnings.append(
            f"nothing holds {spec.part} part-way down {spec.into}; once let go, it may slide"
        )


def _require_room(context: SkillContext, spec: Assemble, world_from_tool: Pose) -> None:
    """Refuse a mating at whose end the arm or its tool would hit something.

    The last stretch is a guarded move, so the planner never checks it.
    """
    collision_scene = context.planner.arms.collision_scene(context.scene, [context.name])
    collision_scene.watch(())
    # The peg is meant to overlap the solid that its hole is in.
    enters = (spec.part, context.cell.owner_of(spec.into)) if spec.into in context.cell.holes else None
    end_q, _ = refine(context.chain, world_from_tool, context.q)
    for (mover, other), gap_m in collision_scene.gaps(end_q).items():
        if gap_m < -TOUCHING_M and (mover.label, other.label) != enters:
            raise PlanningError(
                f"with {spec.part} in place, {mover.label} would hit {other.label}; grasp it elsewhere, or make room"
            )
