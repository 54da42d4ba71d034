"""`grip` and `place`, and the pieces of them that other skills share."""

import contextlib
import math
from dataclasses import replace

import numpy as np

from agents.control import primitives
from agents.control.laws.admittance import Compliance, stiffest_mobility
from agents.estimation.wrench import Payload
from agents.kinematics.numeric import refine
from agents.motion.tool_path import Waypoint
from agents.skills.context import STANDOFF_M, Script, SkillContext
from agents.skills.handling import feeding
from agents.skills.handling.specs import Grip, Place
from drivers.devices import Capability
from tasks.core.errors import MatingFailure, ObjectFailure, PlanningError
from tasks.core.poses import GRAVITY_MPS2, X_AXIS, Z_AXIS, Array, Pose, norm, vector_from_rotation
from tasks.world.plausibility import why_not_there
from tasks.world.scene import Placement

HOVER_M = 0.002  # Contact is sought from this far off.
_SEEK_M = 0.004  # It is sought up to this far beyond where it should be.
_TOUCH_SPEED_MPS = 0.008
_PRESS_N = 3.0  # A part has landed once the fixture bears its weight and this much more.
_FLATTEN_N = 10.0
_FLATTEN_S = 1.5
_TAKE_UP_S = 0.4


def grip(context: SkillContext, spec: Grip) -> Script[None]:
    """Pick a part up."""
    yield from fetch(context, spec.part)


def place(context: SkillContext, spec: Place) -> Script[None]:
    """Put a part on a fixture. An arm that senses force lowers it until the fixture has its weight."""
    slot = free_slot(context, spec.to, spec.part)
    yield from fetch(context, spec.part)
    world_from_part = turned_to_reach(context, spec.part, context.locate(spec.to) @ slot)
    goal = world_from_part @ context.scene.parts[spec.part].pose.inverse()
    yield from context.go_to(raised(goal, STANDOFF_M))
    goal = yield from context.less_sag(goal)
    yield from switch_clamp(context, spec.to, on=False, robots=(context.name,))
    if context.can(Capability.FORCE_SENSING, Capability.STREAMED_POSITIONS):
        yield from context.go_straight(Waypoint(raised(goal, HOVER_M)))
        yield from context.tare(in_free_space=True)
        yield from set_down(context, context.load(), spec.to, yielding=False)
    else:
        yield from context.go_straight(Waypoint(raised(goal, HOVER_M / 2)))
    yield from switch_clamp(context, spec.to, on=True, robots=(context.name,))
    yield from let_go(context, spec.part, spec.to, slot)


def raised(pose: Pose, height_m: float) -> Pose:
    """Return a pose moved straight up in the world."""
    return pose.shifted((0.0, 0.0, height_m))


def backed_off(world_from_tool: Pose) -> Pose:
    """Return a tool's pose moved back along its own axis by the standoff."""
    return world_from_tool @ Pose.at(z_m=-STANDOFF_M)


def require_vacant(context: SkillContext, place: str, part: str) -> None:
    """Refuse to put a part where another is."""
    occupant = context.scene.part_at(place)
    if occupant not in (None, part):
        raise PlanningError(f"{occupant} is at {place} already; move it first, or choose another place")


def require_standing(context: SkillContext, feature: str) -> None:
    """Refuse to work on a feature unless its owner rests on a fixture."""
    owner = context.cell.owner_of(feature)
    if carrier := context.world.locate(feature).carrier:
        raise PlanningError(f"{carrier} is holding {owner}; put it on a fixture first")
    if owner in context.cell.part_names and context.world.is_awaited(owner):
        raise PlanningError(f"{owner} is still to come on a conveyor; `place` it on a fixture first")


def free_slot(context: SkillContext, fixture: str, part: str) -> Pose:
    """Return where on a fixture a part goes: the spot where it started, if free, or else the first free slot."""
    if context.cell.fixtures[fixture].belt:
        raise PlanningError(f"{fixture} is a conveyor, which only brings parts; choose another fixture")
    occupied_m = [
        placement.pose.position_m
        for name, placement in context.scene.parts.items()
        if placement.at == fixture and name != part
    ]
    start = context.cell.start_of(part)
    if start.at == fixture and all(norm(point_m - start.at_from_part.position_m) > 1e-6 for point_m in occupied_m):
        return start.at_from_part
    slots = context.cell.fixtures[fixture].slot_poses
    if len(slots) == 1:
        require_vacant(context, fixture, part)
    taken = {min(slots, key=lambda slot: norm(slot.position_m - point_m)) for point_m in occupied_m}
    if len(taken) == len(slots):
        raise PlanningError(f"all {len(slots)} slots of {fixture} are taken; empty it, or give it more 'slots'")
    return next(slot for slot in slots if slot not in taken)


def turned_to_reach(context: SkillContext, part: str, world_from_part: Pose) -> Pose:
    """Return this goal for the part in hand. A round part is turned about its axis, if the arm needs that."""
    if not context.cell.part_type(part).is_round:
        return world_from_part
    part_from_tool = context.scene.parts[part].pose.inverse()
    for turn_deg in (0, 45, -45, 90, -90, 135, -135, 180):
        goal = world_from_part @ Pose.turned(Z_AXIS, math.radians(turn_deg))
        if len(context.q) < 6:
            goal = _with_reachable_turn(context, goal, part_from_tool)
        with contextlib.suppress(PlanningError):
            context.planner.reach(context.scene, context.name, goal @ part_from_tool)
            return goal
    return world_from_part


def _with_reachable_turn(context: SkillContext, goal: Pose, part_from_tool: Pose) -> Pose:
    """Turn a part's goal about its axis to what an arm of under six joints comes to, since it has no choice."""
    for _ in range(30):
        q, _error = refine(context.chain, goal @ part_from_tool, context.q)
        reached = context.chain.pose(q) @ part_from_tool.inverse()
        goal = goal @ Pose.turned(Z_AXIS, vector_from_rotation(goal.rotation.T @ reached.rotation)[2])
    return goal


def require_empty(context: SkillContext, robot: str) -> None:
    """Refuse a robot that has a part in its gripper."""
    if held := context.scene.part_at(robot):
        require_alone(context, robot)
        raise PlanningError(f"{robot} is holding {held}; put it down first with a `place` step")


def require_free(context: SkillContext, robot: str, part: str) -> None:
    """Refuse to send `robot` for a part that it cannot simply pick up."""
    at = context.scene.parts[part].at
    require_empty(context, robot)
    require_unsupported(context, part)
    if at in context.cell.holes:
        raise PlanningError(
            f"{part} is already in {at}; {context.removal(at)}, or if a person has, run `cellwright reset --parts`"
        )
    if at in context.cell.robots:
        raise PlanningError(f"{at} is holding {part}; give this step to {at}, or have it put the part down")
    start = context.cell.start_of(part)
    # Only the cell file can be wrong in this way. Where an arm has put a part, it has sensed the support.
    if context.scene.parts[part] == Placement.of(*start) and (reason := why_not_there(context.world, part)):
        raise PlanningError(f"{part} cannot be where the cell file has it: {reason}")


def require_unsupported(context: SkillContext, part: str) -> None:
    """Refuse a part that an arm is holding down."""
    if (placement := context.scene.parts[part]).support_n:
        raise PlanningError(f"{placement.helpers[0]} is supporting {part}; end that with RMV_TEMP_SUP first")


def require_alone(context: SkillContext, robot: str) -> None:
    """Refuse a robot whose part is also held by another arm, or is being held down."""
    part = context.scene.part_at(robot)
    if part is None or not context.scene.parts[part].helpers:
        return
    if context.scene.parts[part].support_n:
        raise PlanningError(f"{robot} is supporting {part}; end that with RMV_TEMP_SUP first, or use another robot")
    holders = " and ".join(context.scene.parts[part].holders)
    raise PlanningError(f"{holders} are holding {part} together; first `carry` it to a fixture")


def grasps_by_distance(context: SkillContext, robot: str, part: str) -> list[str]:
    """Return the names of a part's grasps, the nearest to the robot's base first."""
    base_m = context.cell.robots[robot].base.pose.position_m
    world_from_part = context.locate(part)
    grasps = context.cell.part_type(part).grasps
    return sorted(grasps, key=lambda name: norm(world_from_part.apply(grasps[name].position) - base_m))


def fetch(context: SkillContext, part: str) -> Script[None]:
    """Pick a part up from wherever it is, unless it is in hand already, and lift it clear."""
    context.needs(Capability.GRIPPING)
    if context.holding == part:
        return
    require_free(context, context.name, part)
    fixture = context.scene.parts[part].at
    if context.world.is_awaited(part):
        yield from feeding.catch(context, part)
        return
    if fixture in context.cell.feeders:
        yield from feeding.look_up(context, part)
    part_from_tool = reachable_grasp(context, part)
    yield from close_on(context, part, context.locate(part) @ part_from_tool)
    yield from switch_clamp(context, fixture, on=False, robots=(context.name,))
    context.believe_part(part, context.name, part_from_tool.inverse())
    yield from lift(context)


def lift(context: SkillContext) -> Script[None]:
    """Lift the part that has just been grasped off what it rests on."""
    yield primitives.SetPayload(replace(context.load(), rests_at_m=context.world_from_tool.position_m))
    yield from context.go_straight(Waypoint(raised(context.world_from_tool, STANDOFF_M)))


def reachable_grasp(context: SkillContext, part: str) -> Pose:
    """Return `part_from_tool` for the nearest grasp that the fingers fit round and the arm can reach."""
    errors = []
    for name in grasps_by_distance(context, context.name, part):
        part_from_tool = context.cell.part_type(part).grasps[name].part_from_tool
        try:
            context.require_span(context.name, part, part_from_tool)
            context.planner.reach(context.scene, context.name, context.locate(part) @ part_from_tool)
        except PlanningError as error:
            errors.append(f"grasp '{name}' of {part}: {error}")
        else:
            return part_from_tool
    raise PlanningError(errors[0])


def close_on(context: SkillContext, part: str, world_from_grasp: Pose, over_q: Array | None = None) -> Script[None]:
    """Come in along the tool's axis and close. With nothing there, open and back off again."""
    over = backed_off(world_from_grasp)
    yield primitives.Grip(closed=False)
    yield from context.go_to(over if over_q is None else over_q)
    world_from_tool = yield from context.less_sag(world_from_grasp)
    yield from context.go_straight(Waypoint(world_from_tool))
    outcome = yield primitives.Grip(closed=True)
    if outcome.ending == "empty":
        yield primitives.Grip(closed=False)
        yield from context.go_straight(Waypoint(over))
        raise ObjectFailure(f"the gripper closed on nothing; put {part} on {context.scene.parts[part].at}")


def switch_clamp(context: SkillContext, fixture: str, on: bool, robots: tuple[str, ...]) -> Script[None]:
    """Switch a fixture's clamp, if it has one and this is the robot that works it. `robots` are those of the step."""
    clamp = context.cell.fixtures[fixture].clamp if fixture in context.cell.fixtures else None
    if clamp and clamp.robot not in robots:
        raise PlanningError(f"only {clamp.robot} can work the clamp of {fixture}; give it a part in this step")
    if clamp and clamp.robot == context.name:
        yield primitives.SetOutput(clamp.output, on)


def _pressing_down(context: SkillContext, push_n: float, speed_mps: float, yielding: bool) -> Compliance:
    """Return a law that presses straight down. A `yielding` arm gives way on every other axis too."""
    down = Pose(rotation=context.world_from_tool.rotation.T) @ Pose.turned(X_AXIS, math.pi)
    mobility, lead_s = stiffest_mobility(context.robot, down)
    along = np.eye(6)[2]
    max_speed = np.array([_TOUCH_SPEED_MPS] * 2 + [speed_mps] + [0.05] * 3)
    return Compliance(down, mobility if yielding else mobility * along, lead_s, along * push_n, max_speed=max_speed)


def take_weight(context: SkillContext, payload: Payload, yielding: bool) -> Script[None]:
    """Take up most of this arm's share of a resting part, over the same time as every other arm does."""
    yield primitives.SetPayload(payload)
    weight_n = payload.mass_kg * GRAVITY_MPS2
    speed_mps = weight_n / context.robot.tool.stiffness / (_TAKE_UP_S / 2)
    yield primitives.Comply(_pressing_down(context, 0.1 * weight_n, speed_mps, yielding), _TAKE_UP_S)


def set_down(context: SkillContext, payload: Payload, fixture: str, yielding: bool) -> Script[None]:
    """Go down until the fixture has the weight."""
    yield primitives.SetPayload(replace(payload, rests_at_m=raised(context.world_from_tool, -HOVER_M).position_m))
    weight_n = payload.mass_kg * GRAVITY_MPS2
    law = _pressing_down(context, weight_n + 2 * _PRESS_N, _TOUCH_SPEED_MPS, yielding)
    outcome = yield primitives.Comply(
        law, time_s=10.0, travel_m=HOVER_M + _SEEK_M, push_n=weight_n + _PRESS_N, expected=("force", HOVER_M)
    )
    if outcome.ending != "force":
        raise MatingFailure(f"found no support within {_SEEK_M * 1e3:g} mm of {fixture}; check its height")


def lay_flat(context: SkillContext, payload: Payload) -> Script[None]:
    """Let a part that has landed on one edge turn onto its face, so that it does not drop there when let go."""
    push_n = payload.mass_kg * GRAVITY_MPS2 + _FLATTEN_N
    yield primitives.Comply(_pressing_down(context, push_n, _TOUCH_SPEED_MPS, yielding=True), _FLATTEN_S)


def give_up_part(context: SkillContext) -> Script[None]:
    """Forget a part that has fallen. It is next looked for where it started, since a person would put it there."""
    part = context.holding
    if part is None or context.scene.parts[part].helpers:
        return
    start = context.cell.start_of(part)
    if start.at not in context.cell.robots:
        context.believe_part(part, start.at, start.at_from_part)
        yield primitives.SetPayload(Payload())
        yield primitives.Grip(closed=False)


def let_go(context: SkillContext, part: str, at: str, at_from_part: Pose) -> Script[None]:
    """Open, and draw back: along a peg that is in a hole, or else along the tool."""
    yield primitives.Grip(closed=False)
    context.believe_part(part, at, at_from_part)
    yield primitives.SetPayload(Payload())
    here = context.world_from_tool
    if at in context.cell.holes:
        clear = here.shifted(context.locate(at).rotation[:, 2] * STANDOFF_M)
    else:
        clear = backed_off(here)
    yield from context.go_straight(Waypoint(clear))
