"""The operations that do more to a part in a hole than insert it."""

import math

from agents.control import primitives
from agents.motion.tool_path import Waypoint
from agents.skills import guarded_moves
from agents.skills.assembly import pegs
from agents.skills.assembly.mating import SEATED_WITHIN_M, Goal, goal_of
from agents.skills.assembly.specs import Assemble
from agents.skills.context import Script, SkillContext
from agents.skills.guarded_moves import GuardedMoveResult
from agents.skills.handling import pick_and_place
from agents.skills.timeout import Deadline, TimedOut
from tasks.core.errors import MatingFailure, PlanningError
from tasks.core.poses import Z_AXIS, Pose
from tasks.world.features import Hole

_STOP_WITHIN_RAD = math.radians(5)  # A bayonet's stop must be this near to its stated angle.
_BAYONET_NM = 3.0  # The torque limit for a bayonet, unless the step gives one.
_STROKE_RAD = math.radians(170)
_RUN_RAD_PER_S = 1.5
_TIGHTEN_RAD_PER_S = 0.3
_SNUG_SHARE = 0.25  # From this share of its torque on, a screw is turned slowly.
_LEG_M = 1e-3  # A press fit's force is checked after each stretch of this length.
_SLACK_N = 6.0  # Allowed beyond the fit's window on the way, since side loads add friction.


def _entry(goal: Goal, hole: Hole) -> Goal:
    """Return a goal that is only just past the chamfer."""
    return goal._replace(depth_m=hole.chamfer + 3e-4, bottoms=False)


def _depth_m(context: SkillContext, spec: Assemble, goal: Goal) -> float:
    """Return how deep the part's tip is believed to be in its hole."""
    return -float((context.locate(spec.into).inverse() @ context.locate(spec.part) @ goal.part_from_tip).position_m[2])


def _turned(context: SkillContext, angle_rad: float) -> list[Waypoint]:
    """Return the tool's path as the part in hand turns clockwise about its axis."""
    tip = guarded_moves.tool_from_tip(context)
    turns = (Pose.turned(Z_AXIS, share * angle_rad) for share in (0.5, 1))
    return [Waypoint(context.world_from_tool @ tip @ turn @ tip.inverse()) for turn in turns]


def _make_room(context: SkillContext, angle_rad: float) -> Script[None]:
    """Turn the part back first, if the arm could not turn it so far from here."""
    if context.engaged_in:
        return
    try:
        context.planner.lines(context.scene, {context.name: Pose()}, _turned(context, angle_rad))
    except PlanningError:
        yield from context.go_straight(*_turned(context, -angle_rad))


def push_twist(context: SkillContext, spec: Assemble) -> Script[None]:
    """Lock a bayonet: insert the part, turn it to its stop, and pull on it to see that it has caught."""
    goal = goal_of(context.cell, spec)
    bayonet = context.cell.holes[spec.into].bayonet
    assert bayonet
    torque_nm = (spec.max_torque or _BAYONET_NM) / 2
    push_n = spec.max_force / 4

    def lock() -> Script[None]:
        if context.engaged_in:  # An attempt that was cut short may have turned it part of the way.
            yield from guarded_moves.turn(
                context, -bayonet.turn, torque_nm, push_n=push_n, expect=GuardedMoveResult(True, 0.0, 0.0)
            )
        deadline = Deadline(context, context.timeout_s)
        yield from pegs.insert(context, spec, goal)
        most_rad = bayonet.turn + _STOP_WITHIN_RAD
        locked = GuardedMoveResult(True, 0.0, push_n, bayonet.turn, torque_nm)
        try:
            result = yield from deadline.bound(
                guarded_moves.turn(context, most_rad, torque_nm, push_n=push_n, expect=locked)
            )
        except TimedOut:
            # The part can be drawn out only once its lugs are back at their slots.
            yield from guarded_moves.turn(
                context, -bayonet.turn, torque_nm, push_n=push_n, expect=GuardedMoveResult(True, 0.0, 0.0)
            )
            raise
        context.measured["turn_rad"] = result.turn_rad
        turned = f"{math.degrees(result.turn_rad):z.0f}°"
        if result.turn_rad < bayonet.turn - _STOP_WITHIN_RAD:
            why = f"turns only {turned} in {spec.into}; see whether its lugs are through, and what is under it"
        elif not result.stopped:
            why = f"meets no stop in {spec.into} within {turned}; see whether it has its lugs"
        elif (yield from guarded_moves.holds(context, bayonet.pull)):
            return
        else:
            why = f"does not hold {bayonet.pull:g} N in {spec.into}; see whether it has its lugs"
        if result.turn_rad > 0:
            yield from guarded_moves.turn(
                context, -result.turn_rad, torque_nm, push_n=push_n, expect=GuardedMoveResult(False, 0.0, 0.0)
            )
        raise MatingFailure(f"{spec.part} {why}")

    end = yield from pegs.position(context, spec, goal)
    yield from _make_room(context, bayonet.turn + _STOP_WITHIN_RAD)
    yield from pegs.backing_out(context, spec, goal, lock())
    yield from pick_and_place.let_go(context, spec.part, spec.into, end @ Pose.turned(Z_AXIS, -bayonet.turn))


def screw(context: SkillContext, spec: Assemble) -> Script[None]:
    """Drive a screw in strokes with a regrasp between, and judge it by its turns, depth and torque."""
    goal = goal_of(context.cell, spec)
    hole = context.cell.holes[spec.into]
    thread = hole.thread
    push_n = spec.max_force / 5
    assert thread
    most_nm = min(spec.max_torque or math.inf, context.robot.limits.torque)
    if thread.torque > 0.8 * most_nm:
        raise PlanningError(
            f"{spec.into} takes {thread.torque:g} N·m, too near the limit of {most_nm:g} N·m; raise that"
        )
    end = yield from pegs.position(context, spec, goal)
    resumed = _depth_m(context, spec, goal) > hole.engages_m
    yield from _make_room(context, _STROKE_RAD + 1.0)
    deadline = Deadline(context, context.timeout_s)
    yield from pegs.backing_out(context, spec, goal, _find_thread(context, spec, goal, push_n))

    try:
        yield from _drive(context, spec, goal, push_n, deadline, resumed)
    except TimedOut as failure:
        yield from pegs.leave_in_hole(context, spec.part, spec.into)
        raise MatingFailure(f"{failure}. {spec.part} is left in {spec.into}; take it out by hand") from None
    yield from pick_and_place.let_go(context, spec.part, spec.into, end)


def _drive(
    context: SkillContext, spec: Assemble, goal: Goal, push_n: float, deadline: Deadline, resumed: bool
) -> Script[None]:
    """Turn a screw that has found its thread until it is tight. One that goes wrong is left in its hole."""
    hole = context.cell.holes[spec.into]
    thread = hole.thread
    assert thread
    lead_m = thread.pitch / math.tau
    snug_nm = _SNUG_SHARE * thread.torque
    meant_rad = (hole.depth - hole.engages_m) / lead_m
    # An attempt that was cut short has done some of the turns.
    turned_rad = (_depth_m(context, spec, goal) - hole.engages_m) / lead_m if resumed else 0.0
    window_rad = math.pi / 2 + SEATED_WITHIN_M / lead_m
    while True:
        left_rad = min(meant_rad - turned_rad, _STROKE_RAD)
        expected = GuardedMoveResult(left_rad < _STROKE_RAD, left_rad * lead_m, push_n, left_rad, snug_nm)
        result = yield from deadline.bound(
            guarded_moves.turn(
                context, _STROKE_RAD, snug_nm, push_n=push_n, speed_rad_per_s=_RUN_RAD_PER_S, expect=expected
            )
        )
        stroke_rad = result.turn_rad
        if result.stopped:
            tight = GuardedMoveResult(True, 0.0, push_n, 0.0, thread.torque)
            result = yield from deadline.bound(
                guarded_moves.turn(
                    context, 1.0, thread.torque, push_n=push_n, speed_rad_per_s=_TIGHTEN_RAD_PER_S, expect=tight
                )
            )
            stroke_rad += result.turn_rad
        turned_rad += stroke_rad
        if result.stopped or turned_rad > meant_rad + window_rad:
            break
        yield from _regrip(context, spec, stroke_rad)

    depth_m = _depth_m(context, spec, goal)
    context.measured |= {"turns": turned_rad / math.tau, "depth_m": depth_m, "torque_nm": result.torque_nm}
    if result.stopped and turned_rad > meant_rad - window_rad and depth_m > hole.depth - SEATED_WITHIN_M:
        yield from guarded_moves.relax(context)
        return
    yield from pegs.leave_in_hole(context, spec.part, spec.into)
    what = "is tight" if result.stopped else f"has not reached {thread.torque:g} N·m"
    raise MatingFailure(
        f"{spec.part} {what} after {turned_rad / math.tau:.1f} of {meant_rad / math.tau:.1f} turns, "
        f"{depth_m * 1e3:.1f} mm into {spec.into}, so it is {'cross-threaded' if result.stopped else 'stripped'}; "
        "take it out by hand, and look at the thread"
    )


def _find_thread(context: SkillContext, spec: Assemble, goal: Goal, push_n: float) -> Script[None]:
    """Insert the screw until it rests on the thread."""
    hole = context.cell.holes[spec.into]
    entry = _entry(goal, hole)
    yield from pegs.insert(context, spec, entry)
    ahead_m = hole.engages_m - entry.depth_m
    expected = GuardedMoveResult(True, ahead_m, push_n)
    result = yield from guarded_moves.push(context, ahead_m + 1e-3, push_n, guided=True, expect=expected)
    if not result.stopped:
        raise MatingFailure(f"{spec.part} slides into {spec.into} without turning; look at both threads")


def _regrip(context: SkillContext, spec: Assemble, back_rad: float) -> Script[None]:
    """Open the fingers, turn the tool back, and grasp the screw again."""
    yield from guarded_moves.relax(context)
    tool_from_part = context.scene.parts[spec.part].pose
    back = _turned(context, -back_rad)
    yield primitives.Grip(closed=False)
    context.believe_part(spec.part, spec.into, context.locate(spec.into).inverse() @ context.locate(spec.part))
    yield primitives.SetPayload(context.load())
    yield from context.go_straight(*back)
    if (yield primitives.Grip(closed=True)).ending == "empty":
        yield from pick_and_place.let_go(context, spec.part, spec.into, context.scene.parts[spec.part].pose)
        raise MatingFailure(f"could not take hold of {spec.part} again, part-way into {spec.into}; take it out by hand")
    context.believe_part(spec.part, context.name, tool_from_part)
    yield primitives.SetPayload(context.load())


def force_fit(context: SkillContext, spec: Assemble) -> Script[None]:
    """Press a part home in short legs, and check after each that the force is within the fit's window."""
    goal = goal_of(context.cell, spec)
    hole = context.cell.holes[spec.into]
    assert hole.press_fit
    least_n, most_n = hole.press_fit.force
    length_m = hole.depth - hole.chamfer
    home_n = most_n + _SLACK_N
    context.require_allowance(home_n, spec.max_force, f"{spec.into} may take {most_n:g} N")

    def depth_m() -> float:
        return _depth_m(context, spec, goal)

    def misfit(how: str, result: GuardedMoveResult) -> MatingFailure:
        where = f"{result.force_n:.0f} N at {depth_m() * 1e3:.1f} mm"
        return MatingFailure(f"{spec.part} is too {how} in {spec.into}, with {where}; measure both")

    def press() -> Script[None]:
        yield from pegs.insert(
            context, spec.model_copy(update={"max_force": min(spec.max_force, 40.0)}), _entry(goal, hole)
        )
        result = None
        while (left_m := hole.depth - SEATED_WITHIN_M - depth_m()) > 1e-5:
            leg_m = min(_LEG_M, left_m)
            share = (depth_m() + leg_m - hole.chamfer) / length_m
            expected = GuardedMoveResult(False, leg_m, share * (least_n + most_n) / 2)
            result = yield from guarded_moves.push(
                context, leg_m, share * most_n + _SLACK_N, guided=True, expect=expected
            )
            context.measured["force_n"] = result.force_n
            if result.stopped or result.force_n < share * least_n - _SLACK_N / 2:
                raise misfit("tight" if result.stopped else "loose", result)
        # On the way there is slack. Here, near the end, the force must be inside the window itself.
        if result:
            whole_n = (
                result.force_n * length_m / (depth_m() - result.force_n / context.robot.tool.stiffness - hole.chamfer)
            )
            if not least_n <= whole_n <= most_n:
                raise misfit("loose" if whole_n < least_n else "tight", result)
        result = yield from guarded_moves.push(
            context, 4 * SEATED_WITHIN_M, home_n, guided=True, expect=GuardedMoveResult(True, SEATED_WITHIN_M, home_n)
        )
        if not result.stopped:
            raise MatingFailure(f"found no bottom in {spec.into}; check its depth")
        yield from guarded_moves.relax(context)

    end = yield from pegs.position(context, spec, goal)
    yield from pegs.backing_out(context, spec, goal, Deadline(context, context.timeout_s).bound(press()))
    yield from pick_and_place.let_go(context, spec.part, spec.into, end)


def peg_retain(context: SkillContext, spec: Assemble) -> Script[None]:
    """Insert a peg and then its retainer, and pull on the peg to see that it is caught.

    Whatever is in place already, as after a failure, is not done again.
    """
    retainer = context.cell.holes[spec.into].retainer
    assert retainer
    retaining = spec.model_copy(update={"part": retainer.part, "side": None, "into": retainer.into})
    for insertion in (spec, retaining):
        if context.scene.parts[insertion.part].at != insertion.into:
            yield from pegs.simp_peg_in_hole(context, insertion)
    seated = context.scene.parts[spec.part].pose
    yield from pegs.grasp_in_place(context, spec.part)
    caught = yield from guarded_moves.holds(context, retainer.pull)
    if not caught:
        yield from guarded_moves.push(
            context, 0.004, retainer.pull, guided=True, expect=GuardedMoveResult(True, 0.002, retainer.pull)
        )
        yield from guarded_moves.relax(context)
    yield from pick_and_place.let_go(context, spec.part, spec.into, seated)
    if not caught:
        raise MatingFailure(f"{spec.part} does not hold {retainer.pull:g} N; see whether {retainer.part} catches it")
