"""Peg in hole for an arm that moves point to point. docs/assembly.md explains the strategy."""

import itertools

import numpy as np

from agents.control.primitives import Jog
from agents.kinematics.fine_motion import FineMotion
from agents.skills.assembly.mating import SEARCH_RADIUS_M, SEATED_WITHIN_M, Goal, Mating
from agents.skills.assembly.specs import Assemble
from agents.skills.context import Script, SkillContext
from agents.skills.handling.pick_and_place import HOVER_M
from tasks.core.errors import PlanningError
from tasks.core.poses import Array, norm
from tasks.world import fits

_DEFAULT_TIMEOUT_S = 120.0
_PRESS_N = 8.0  # At this push, the peg has met something.
_FREE_N = 4.0  # Under this push, it is free again.
_SIDE_N = 2.0  # A smaller side load is left alone.
_SLID_N = 1.0  # If rocking lessens the push by this much, the peg has slid.
_RELIEFS = 3  # The most sideways steps in a row.
_STEP_MPS = 0.01
_STEP_RAD_PER_S = 0.3
_DOWN = np.eye(5)[2]


class Stepwise(Mating):
    """Inserts a peg by making one small step, reading the force at rest, and choosing the next step from that.

    A motion has five values in the task frame: three shifts, and the tilts about x and y.
    """

    def __init__(self, context: SkillContext, spec: Assemble, goal: Goal, timeout_s: float | None) -> None:
        super().__init__(context, spec, goal, timeout_s or _DEFAULT_TIMEOUT_S)
        tool = context.robot.tool
        # At this lever, a turn and a shift strain the tool alike.
        lever_m = (tool.turn_stiffness / tool.stiffness) ** 0.5
        self._fine = FineMotion(context.chain, context.q, self._tool_from_task, lever_m)
        self._press_n = min(_PRESS_N, spec.max_force / 2)
        self._down_m = max(self._fine.sizes[2], self._press_n / 3 / tool.stiffness)
        jolt_n = max(self._down_m, *self._fine.sizes[:2]) * tool.stiffness
        if jolt_n > spec.max_force / 2:
            raise PlanningError(
                f"one step of {context.name} strains its tool by {jolt_n:.0f} N here; "
                "raise 'max_force', or give it a softer tool"
            )
        self._offset = np.zeros(5)
        self._wrench = np.zeros(6)
        self._rocks = itertools.cycle([(1, 0), (0, 1), (-1, 0), (0, -1), (1, 1), (-1, 1), (-1, -1), (1, -1)])

    @property
    def _push_n(self) -> float:
        return -float(self._wrench[2])

    @property
    def _reached_m(self) -> float:
        """The tip's depth, allowing for the tool's give."""
        return self._depth_m - self._push_n / self._context.robot.tool.stiffness

    def insert(self) -> Script[None]:
        goal = self._goal
        while True:
            while self._push_n < self._press_n:
                if not goal.bottoms and self._reached_m > goal.depth_m - self._down_m / 2:
                    return
                if self._reached_m > goal.depth_m + 2 * HOVER_M:
                    raise self._no_bottom()
                yield from self._step(_DOWN * self._down_m)
            at_bottom = goal.bottoms and self._reached_m > goal.depth_m - SEATED_WITHIN_M
            if self._spec.motion == "free_move":
                if not at_bottom:
                    raise self._overloaded(self._last_outcome)
            elif (yield from self._relieve()):
                continue
            # Steps and backlash blur the depth, so the bottom must also prove not to yield to rocking.
            if at_bottom and self._spec.motion == "guarded" and (yield from self._rock()):
                continue
            if at_bottom:
                yield from self._step(-_DOWN * (self._push_n - 1.0) / self._context.robot.tool.stiffness)
                return
            if (
                self._reached_m < self._hole.chamfer / 2
                and norm(self._toward_hole_m(self._wrench)) > self._radius_m / 2
            ):
                yield from self._search()
            else:
                self._count_stall(self._wrench)
                yield from self._rock()

    def withdraw(self) -> Script[None]:
        self._deadline_s = self._context.working_s + _DEFAULT_TIMEOUT_S
        while self._reached_m > -HOVER_M:
            if self._context.working_s > self._deadline_s:
                raise self._stuck()
            pulling = self._push_n < -self._press_n
            yield from self._jog(self._rocking() if pulling else self._relief() - _DOWN * self._down_m)

    def _relieve(self) -> Script[bool]:
        """Step the way that the side loads push. Return whether that has freed the peg."""
        for _ in range(_RELIEFS):
            if not (motion := self._relief()).any():
                break
            yield from self._step(motion)
            if self._push_n < _FREE_N:
                return True
        return False

    def _relief(self) -> Array:
        """Return the smallest step that would lessen the side loads. It is all zeros if none would."""
        fx, fy, _, mx, my, _ = self._wrench
        tool = self._context.robot.tool
        sizes = self._fine.sizes
        # A step that would leave a larger load of the other sign is no relief.
        side_n = np.maximum(_SIDE_N, sizes[:2] * tool.stiffness / 2)
        motion = np.zeros(5)
        motion[:2] = np.sign([fx, fy]) * (np.abs([fx, fy]) > side_n)
        # On the chamfer, yielding to moments would tip the peg further.
        bore_m = self._reached_m - self._hole.chamfer
        if not motion.any() and bore_m > 0:
            jamming_nm = fits.jamming_moment_nm(self._push_n, bore_m, fits.ASSUMED_FRICTION)
            limits_nm = np.maximum(jamming_nm / 2, sizes[3:] * tool.turn_stiffness / 2)
            motion[3:] = np.sign([mx, my]) * (np.abs([mx, my]) > limits_nm)
        relief: Array = motion * sizes
        return relief

    def _search(self) -> Script[None]:
        """Lift off the face, and shift toward the hole by the chamfer's width."""
        if norm(self._tip_m[:2]) > SEARCH_RADIUS_M:
            raise self._no_hole()
        toward_m = self._toward_hole_m(self._wrench)
        yield from self._step(-_DOWN * self._down_m * 2)
        yield from self._step(np.array([*toward_m / norm(toward_m) * self._hole.chamfer, 0, 0, 0]))

    def _rocking(self) -> Array:
        """Return a tilt, in another direction each time."""
        moment_nm = min(6 * self._press_n * self._radius_m, self._max_torque_nm / 3)
        turn_rad = moment_nm / self._context.robot.tool.turn_stiffness
        return np.array([0.0, 0.0, 0.0, *(way * turn_rad for way in next(self._rocks))])

    def _rock(self) -> Script[bool]:
        """Tip the peg each way and back, until it slides. Return whether it did."""
        stuck_n = self._push_n
        for _ in range(8):
            rock = self._rocking()
            yield from self._step(rock)
            yield from self._step(-rock)
            if self._push_n < stuck_n - _SLID_N:
                return True
        return False

    def _step(self, motion: Array) -> Script[None]:
        """Make one motion, within the time-out and the limits on force and torque."""
        if self._context.working_s > self._deadline_s:
            raise self._timed_out()
        yield from self._jog(motion)
        wrench = self._last_outcome.wrench_tool
        if norm(wrench[:3]) > 0.9 * self._spec.max_force or norm(wrench[3:]) > 0.9 * self._max_torque_nm:
            raise self._overloaded(self._last_outcome)

    def _jog(self, motion: Array) -> Script[None]:
        """Make one motion, and read the wrench at its end."""
        self._offset = self._offset + motion
        q = self._fine.joints(self._offset)
        if passed := self._context.chain.model.limit_passed(q):
            raise PlanningError(f"while {self._context.name} inserts {self._spec.part}, {passed}; move the hole")
        # In a dry run the peg meets nothing but the bottom.
        strain_m = max(self._depth_m + motion[2] - self._hole.depth, 0.0)
        expected = self._tool_from_task.wrench_map()[:, 2] * -strain_m * self._context.robot.tool.stiffness
        self._last_outcome = yield Jog(
            q, max(norm(motion[:3]) / _STEP_MPS, norm(motion[3:]) / _STEP_RAD_PER_S), expected
        )
        self._wrench = self._wrench_task(self._last_outcome)
