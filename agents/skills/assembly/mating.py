"""Where a relation puts a part, and what every way of inserting a peg has in common."""

import math
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from agents.control.primitives import Comply, Outcome
from agents.skills.assembly.specs import Assemble
from agents.skills.context import Script, SkillContext
from tasks.core.errors import MatingFailure, PlanningError, StepFailure
from tasks.core.poses import Array, Pose, norm
from tasks.world import fits
from tasks.world.cell import Cell
from tasks.world.features import Peg
from tasks.world.solids import FLIP

SEATED_WITHIN_M = 5e-4  # A part that stops this near to its goal has arrived.
SEARCH_RADIUS_M = 0.008  # A hole is looked for up to this far from where it should be.
# Masks on the axes of the task frame: all three translations, and the one along the hole.
SLIDE = np.repeat([1.0, 0.0], 3)
ALONG = np.eye(6)[2]
_NOMINAL_M = 1e-4  # A thread or a press fit has the size of its part, to within this.


class Stuck(StepFailure):
    """The peg will not come out of its hole. The arm is then not free to move, so no retry may follow."""


class Goal(NamedTuple):
    """Where a mating ends. The part comes along the feature's z axis, and stops at `feature_from_part`."""

    feature_from_part: Pose
    part_from_tip: Pose  # The end that goes first, with z pointing ahead.
    depth_m: float  # Of that end, in a hole.
    bottoms: bool  # Whether contact ends the motion.


def goal_of(cell: Cell, spec: Assemble) -> Goal:
    """Return where a step's relation puts its part. Refuse a part that does not go with the feature."""
    part = cell.part_type(spec.part)
    owner = cell.owner_of(spec.side) if spec.side else spec.part
    side = cell.sides[spec.side] if spec.side else part.side_poses["TIP"]
    if owner != spec.part:
        raise PlanningError(f"{spec.side} is a side of {owner}; name one of {spec.part}'s, such as {spec.part}_TIP")
    if cell.owner_of(spec.into) == spec.part:
        raise PlanningError(f"{spec.into} is on {spec.part} itself; name a feature of what it is to go on")
    feature_from_part = (Pose() if spec.relation == "coplanar" else FLIP) @ side.inverse()
    if spec.into not in cell.holes:
        if spec.relation == "fit":
            raise PlanningError(f"{spec.into} is a side, and FIT takes a hole; use AGAINST or COPLANAR")
        return Goal(feature_from_part, feature_from_part.inverse() @ FLIP, 0.0, spec.relation == "against")

    hole = cell.holes[spec.into]
    if (peg := part.peg) is None:
        raise PlanningError(f"{spec.part} is not a cylinder, so it is no peg; name the peg as 'part'")
    if peg.pins:
        return _goal_of_pins(cell, spec, peg)
    clearance_m = hole.clearance_m(peg)
    goes_in = clearance_m > 0 if hole.has_clearance else abs(clearance_m) <= _NOMINAL_M
    if not goes_in:
        raise PlanningError(
            f"{spec.part} ({peg.diameter_m * 1e3:g} mm) does not fit {spec.into} "
            f"({hole.diameter * 1e3:g} mm); check the two diameters"
        )
    if abs(side.rotation[2, 2]) < 1 - 1e-9 or norm(side.position_m[:2]) > 1e-9:
        raise PlanningError(f"{spec.side} does not face along {spec.part}'s axis; name a side that does")
    if spec.relation == "fit":
        feature_from_part = Pose.at(z_m=-hole.depth) @ feature_from_part
    tip = FLIP if feature_from_part.rotation[2, 2] > 0 else Pose.at(z_m=peg.length_m)
    depth_m = -float((feature_from_part @ tip).position_m[2])
    if not hole.chamfer < depth_m <= hole.depth + 1e-9:
        raise PlanningError(
            f"that would put {spec.part} {depth_m * 1e3:zg} mm into {spec.into}, whose bore runs from "
            f"{hole.chamfer * 1e3:g} to {hole.depth * 1e3:g} mm; name another side, or another relation"
        )
    return Goal(feature_from_part, tip, depth_m, depth_m > hole.depth - SEATED_WITHIN_M)


def _goal_of_pins(cell: Cell, spec: Assemble, peg: Peg) -> Goal:
    """Return the goal of a part with pins.

    Its first pin goes to the named hole, with the part's axes along the hole's.
    """
    first = cell.holes[spec.into]
    spots_m = np.array(list(peg.pins.values()))
    holes = cell.solids[cell.owner_of(spec.into)].holes.values()
    depth_m = min(peg.length_m, first.depth)
    for name, spot_m in zip(peg.pins, spots_m - spots_m[0], strict=True):
        met = (hole for hole in holes if norm(hole.pose.position_m - first.pose.apply((*spot_m, 0.0))) < 1e-4)
        if not any(hole.clearance_m(peg) > 0 and hole.depth > depth_m - 1e-6 for hole in met):
            raise PlanningError(
                f"with its first pin in {spec.into}, {spec.part}'s pin {name} has no hole wide and deep enough; "
                "name the first pin's hole, or check the positions"
            )
    return Goal(Pose(-np.append(spots_m[0], depth_m)), Pose.at(*spots_m.mean(axis=0)) @ FLIP, depth_m, True)


class Mating:
    """The base of each insertion strategy: one attempt at a hole, starting just above it.

    The task frame is at the peg's tip, with z pointing into the hole.
    """

    def __init__(self, context: SkillContext, spec: Assemble, goal: Goal, timeout_s: float) -> None:
        self._context = context
        self._spec = spec
        self._goal = goal
        self._hole = context.cell.holes[spec.into]
        self._timeout_s = timeout_s
        self._deadline_s = context.working_s + timeout_s
        peg = context.cell.part_type(spec.part).peg
        assert peg is not None
        self._radius_m = peg.diameter_m / 2
        self._max_torque_nm = min(spec.max_torque or math.inf, context.robot.limits.torque)
        self._tool_from_task = context.scene.parts[spec.part].pose @ goal.part_from_tip

    def insert(self) -> Script[None]:
        """Take the peg to its goal, or raise a `MatingFailure`."""
        raise NotImplementedError

    def withdraw(self) -> Script[None]:
        """Draw the peg out of the hole, or raise `Stuck`."""
        raise NotImplementedError

    @property
    def _tip_m(self) -> Array:
        """Where the tip is believed to be, from the hole's mouth."""
        context = self._context
        hole_from_world = context.locate(self._spec.into).inverse()
        return (hole_from_world @ context.world_from_tool @ context.sag @ self._tool_from_task).position_m

    @property
    def _depth_m(self) -> float:
        return -float(self._tip_m[2])

    def _bounded(self, comply: Comply, overload: float = 0.9) -> Script[Outcome]:
        """Comply, but fail at the step's time-out, or at this share of its limits on force and torque."""
        left_s = self._deadline_s - self._context.working_s
        outcome = yield replace(
            comply,
            time_s=min(comply.time_s, left_s),
            overload_n=overload * self._spec.max_force,
            overload_nm=overload * self._max_torque_nm,
        )
        if outcome.ending == "overload":
            raise self._overloaded(outcome)
        if outcome.ending == "time" and left_s <= comply.time_s:
            raise self._timed_out()
        return outcome

    def _wrench_task(self, outcome: Outcome) -> Array:
        wrench: Array = self._tool_from_task.inverse().wrench_map() @ outcome.wrench_tool
        return wrench

    @staticmethod
    def _toward_hole_m(wrench_task: Array) -> Array:
        """Return the way from the point of contact to the peg's axis, from the force and the moment that it causes.

        A peg that has missed rests on the face beside the hole, so this points toward the hole.
        """
        _, _, fz, mx, my, _ = wrench_task
        toward_m: Array = np.array([my, -mx]) / min(fz, -1.0)
        return toward_m

    def _count_stall(self, wrench_task: Array) -> Literal["jams", "wedges"]:
        """Tell why a peg in the bore has stalled, and count that for the report.

        If its loads should let it slide, it is wedged.
        """
        fx, fy, push_n, mx, my, _ = (-wrench_task).tolist()
        fit = (max(self._depth_m - self._hole.chamfer, 0.0), self._radius_m, fits.ASSUMED_FRICTION)
        jammed = fits.jams(push_n, fx, my, *fit) or fits.jams(push_n, fy, -mx, *fit)
        kind: Literal["jams", "wedges"] = "jams" if jammed else "wedges"
        count = self._context.measured.get(kind, 0.0)
        assert not isinstance(count, list)
        self._context.measured[kind] = count + 1
        return kind

    def _where(self) -> str:
        return f"{self._spec.part} was {max(self._depth_m, 0) * 1e3:.1f} mm into {self._spec.into}"

    def _timed_out(self) -> MatingFailure:
        return MatingFailure(f"after {self._timeout_s:g} s, {self._where()}; check its diameter and the hole")

    def _overloaded(self, outcome: Outcome) -> MatingFailure:
        force_n = norm(outcome.wrench_tool[:3])
        torque_nm = norm(outcome.wrench_tool[3:])
        by_force = force_n / self._spec.max_force >= torque_nm / self._max_torque_nm
        limit = f"force neared {self._spec.max_force:g} N" if by_force else f"torque neared {self._max_torque_nm:g} N·m"
        remedy = "use GUARDED" if self._spec.motion == "free_move" else "look for a burr or a wrong part"
        return MatingFailure(f"the {limit} when {self._where()}; {remedy}")

    def _no_hole(self) -> MatingFailure:
        within = f"within {SEARCH_RADIUS_M * 1e3:g} mm of {self._spec.into}"
        return MatingFailure(f"found no hole {within}; check its position")

    def _no_bottom(self) -> MatingFailure:
        return MatingFailure(f"found no bottom in {self._spec.into}; check that it is there, and its depth")

    def cut_short(self) -> StepFailure:
        """Return the failure for a cancelled insertion.

        A cancel moves nothing, so a person must say how the peg comes out.
        """
        return StepFailure(f"cancelled when {self._where()}; reset, then assemble it again or draw it out in a line")

    def _stuck(self) -> Stuck:
        return Stuck(f"{self._where()} and will not come out; free it by hand")
