"""Peg in hole with a compliant wrist: position along the hole, and force on the other five axes."""

import itertools
import math
from dataclasses import replace

import numpy as np

from agents.control.laws.admittance import Compliance, loop_timing, wrist_mobility
from agents.control.primitives import Comply, Ending, Outcome
from agents.skills.assembly.mating import ALONG, SEATED_WITHIN_M, SLIDE, Goal, Mating
from agents.skills.assembly.specs import DEFAULT_TIMEOUT_S, Assemble
from agents.skills.context import Script, SkillContext
from agents.skills.handling.pick_and_place import HOVER_M
from tasks.core.errors import MatingFailure, PlanningError
from tasks.core.poses import norm
from tasks.world.solids import FLIP

_FEED_MPS = 0.012
_STALL_S = 0.3
_ROCK_S = 1.0
_CLEAR_M = 1e-3  # The peg slides this far past the chamfer, whose foot may lie lower than believed.
_RIGHTING_RAD = math.radians(1.5)
_RIGHTING_S = 0.5
_ROCK_HZ = np.array([0, 0, 0, 2.0, 3.0, 0])
_ROCK_RAD = math.radians(3)
# Factors on the highest stable gains. With fuzzy gains they double, and the twist's grows fivefold, at each rule.
_FIXED = np.array([0.5, 0.5, 1.0, 0.5, 0.5, 0.2])
_RULES = np.array([[0.25, 0.25, 1.0, 0.25, 0.25, 0.04], _FIXED, np.ones(6)])
_RULES_AT_M = np.array([0.35e-3, 0.65e-3, 0.85e-3])  # Of axial deflection.


class WristInsertion(Mating):
    """Inserts a peg by feeding at a steady speed, while the arm yields to what the wrist measures."""

    def __init__(self, context: SkillContext, spec: Assemble, goal: Goal, timeout_s: float | None) -> None:
        super().__init__(context, spec, goal, timeout_s or DEFAULT_TIMEOUT_S)
        robot = context.robot
        wrist = context.robot.wrist
        assert wrist
        if spec.motion == "free_move":
            raise PlanningError(f"{context.name}'s compliant wrist cannot move rigidly; use GUARDED")
        mobility = wrist_mobility(robot, self._tool_from_task, robot.tool.mass + context.load().mass_kg)
        # Along the hole it feeds at a steady speed, until the push nears its limit.
        self._law = Compliance(
            self._tool_from_task,
            mobility * (_FIXED if spec.gains == "fixed" else 1.0),
            loop_timing(robot)[0],
            push=ALONG * min(spec.max_force / 2, wrist.axial * wrist.max_shift / 4),
            max_speed=np.array([0.01, 0.01, _FEED_MPS, 0.2, 0.2, 0.2]),
            rules=None if spec.gains == "fixed" else (_RULES_AT_M * wrist.axial, _RULES),
        )
        self._rock_nm = min(_ROCK_RAD * wrist.bending, self._max_torque_nm / 3)
        self._rock_signs = itertools.cycle([(-1, 1), (-1, -1), (1, -1), (1, 1)])

    def insert(self) -> Script[None]:
        goal = self._goal
        end_m = goal.depth_m + HOVER_M if goal.bottoms else goal.depth_m
        while (outcome := (yield from self._push(end_m))).ending != "travel":
            stalled_m = self._depth_m
            if stalled_m < SEATED_WITHIN_M / 2:
                raise MatingFailure(f"{self._spec.part} came down beside {self._spec.into}; check its position")
            seated = goal.bottoms and stalled_m > goal.depth_m - SEATED_WITHIN_M
            if not seated:
                self._count_stall(self._wrench_task(outcome))
            # A bottom does not yield to rocking, and a wedge does.
            further_m = min(stalled_m + SEATED_WITHIN_M, end_m)
            rocked = yield from self._go(self._rocking(self._law), further_m, ("time", stalled_m), _ROCK_S)
            if seated and rocked.ending == "time":
                break
        else:
            if goal.bottoms:
                raise self._no_bottom()
        # Unload the wrist, or the tool would spring as it lets go.
        yield Comply(replace(self._law, push=np.zeros(6)), time_s=0.5)

    def withdraw(self) -> Script[None]:
        out = replace(self._law, tool_from_task=self._tool_from_task @ FLIP)
        # Pull plainly and while rocking, in turn.
        for law, stall_s in 3 * [(out, _STALL_S), (self._rocking(out), math.inf)]:
            travel_m = self._depth_m + HOVER_M
            pull = Comply(law, 1.5 + travel_m / _FEED_MPS, travel_m, stall_s=stall_s, expected=("travel", travel_m))
            if (yield pull).ending == "travel":
                return
        yield Comply(replace(out, push=np.zeros(6)), time_s=0.5)
        raise self._stuck()

    def _push(self, end_m: float) -> Script[Outcome]:
        """Push on until the peg is this deep or stalls.

        On the chamfer it only slides, since yielding to moments there would tip it.
        """
        entered_m = min(self._hole.chamfer + _CLEAR_M, self._goal.depth_m)
        entered: tuple[Ending, float] = ("travel", entered_m)
        sliding = replace(self._law, mobility=self._law.mobility * SLIDE)
        if self._depth_m < entered_m:
            outcome = yield from self._go(sliding, entered_m, entered)
            if outcome.ending == "stall":
                # A tilted peg sticks on two points of the chamfer. Turning against their moment rights it.
                moment_nm = self._wrench_task(outcome) * (0, 0, 0, 1, 1, 0)
                feed = -moment_nm / max(norm(moment_nm), 1e-9) * _RIGHTING_RAD / _RIGHTING_S
                yield from self._go(replace(sliding, feed=feed), entered_m, entered, _RIGHTING_S)
        return (yield from self._go(self._law, end_m, ("stall", self._goal.depth_m)))

    def _rocking(self, law: Compliance) -> Compliance:
        return replace(law, rock=self._rock_nm * np.array([0, 0, 0, *next(self._rock_signs), 0]), rock_hz=_ROCK_HZ)

    def _go(
        self, law: Compliance, depth_m: float, expected: tuple[Ending, float], time_s: float = math.inf
    ) -> Script[Outcome]:
        """Go on toward `depth_m`. `expected` is how a dry run ends, and at what depth."""
        ending, at_m = expected if self._goal.bottoms else ("travel", depth_m)
        travel = Comply(law, time_s, depth_m - self._depth_m, stall_s=_STALL_S if time_s == math.inf else math.inf)
        return (yield from self._bounded(replace(travel, expected=(ending, at_m - self._depth_m))))
