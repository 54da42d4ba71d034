"""Peg in hole under admittance control, in one continuous motion. docs/assembly.md explains the strategy."""

import itertools
import math
from dataclasses import replace

import numpy as np

from agents.control.laws.admittance import Compliance, stiffest_mobility
from agents.control.primitives import Comply, Ending, Outcome
from agents.motion.tool_path import Waypoint
from agents.skills.assembly.mating import ALONG, SEARCH_RADIUS_M, SEATED_WITHIN_M, SLIDE, Goal, Mating
from agents.skills.assembly.specs import DEFAULT_TIMEOUT_S, Assemble
from agents.skills.context import Script, SkillContext
from agents.skills.handling.pick_and_place import HOVER_M
from tasks.core.poses import Z_AXIS, Array, Pose, norm
from tasks.world.fits import ASSUMED_FRICTION
from tasks.world.solids import FLIP

_TOUCH_MPS = 0.012
_SLIDE_MPS = 0.025
_SEARCH_MPS = 0.008
_TILT_RAD_PER_S = 0.3
_STALL_S = 0.04  # A peg that is pushed and makes no progress for this long has stalled.
_BORE_PUSH = 1.3  # The push sets the speed, so it is harder down the bore.
_PROBE_M = 1.5e-4  # A peg that moves this far is not stuck.
_PROBE_S = 0.15
_ROCK_S = 1.0
_LEG_M = 1e-3  # How far a search or a rocking goes before the peg is pushed plainly again.
_ROCK_HZ = np.array([0, 0, 0, 4.0, 6.0, 0])  # Unequal, so that the moment sweeps every direction.
_ROCK_LEVER = 12.0  # The rocking moment, in units of push × radius.


def _speeds(along_mps: float) -> Array:
    """Return the speed limit of each axis of the task frame."""
    return np.array([_SEARCH_MPS, _SEARCH_MPS, along_mps, *[_TILT_RAD_PER_S] * 3])


class Insertion(Mating):
    """Inserts a peg with an arm that streams positions and has a rigid force sensor.

    It finds the mouth, slides down the chamfer, and then goes down the bore. Wherever it wedges, it rocks free.
    """

    def __init__(self, context: SkillContext, spec: Assemble, goal: Goal, timeout_s: float | None) -> None:
        super().__init__(context, spec, goal, timeout_s or DEFAULT_TIMEOUT_S)
        self._push_n = 0.5 * spec.max_force
        tool_from_task = self._tool_from_task
        mobility, lead_s = stiffest_mobility(context.robot, tool_from_task)
        # On the chamfer, yielding to moments would tip the peg further, so there it only slides.
        self._sliding = Compliance(
            tool_from_task,
            mobility * SLIDE,
            lead_s,
            push=ALONG * self._push_n,
            max_speed=_speeds(_TOUCH_MPS),
        )
        self._tilting = replace(self._sliding, mobility=mobility)
        self._rock_signs = itertools.cycle([(-1, 1), (-1, -1), (1, -1), (1, 1)])

    def insert(self) -> Script[None]:
        if self._spec.motion == "free_move":
            blind = replace(self._sliding, mobility=np.zeros(6), feed=ALONG * _TOUCH_MPS)
            yield from self._comply(blind, self._goal.depth_m, overload=0.5)
            return
        yield from self._enter()
        yield from self._descend()

    def withdraw(self) -> Script[None]:
        travel_m = self._depth_m + HOVER_M
        for _ in range(10):
            for law, stall_s in ((self._tilting, _STALL_S), (self._rocking(), math.inf)):
                out = replace(law, tool_from_task=law.tool_from_task @ FLIP)
                pull = Comply(
                    out, 0.5 + travel_m / _TOUCH_MPS, travel_m, stall_s=stall_s, expected=("travel", travel_m)
                )
                if (yield pull).ending == "travel":
                    return
                travel_m = self._depth_m + HOVER_M
        raise self._stuck()

    def _enter(self) -> Script[None]:
        """Get past the chamfer. If the peg lands beside the hole, search for that in short legs."""
        entered_m = min(self._hole.chamfer + 3e-4, self._goal.depth_m)
        last_rad = None
        restarts_rad = iter((math.pi, math.pi / 2, math.pi))
        while True:
            outcome = yield from self._push(self._sliding, entered_m)
            if outcome.ending == "travel":
                return
            toward_m = self._toward_hole_m(self._wrench_task(outcome))
            if norm(toward_m) < 0.3 * self._radius_m and self._depth_m > self._hole.chamfer / 2:
                yield from self._rock()
                continue
            if norm(self._tip_m[:2]) > SEARCH_RADIUS_M:
                if (turn_rad := next(restarts_rad, None)) is None:
                    raise self._no_hole()
                yield from self._start_elsewhere(turn_rad)
                last_rad = None
                continue
            heading_rad, length_m = self._next_leg(math.atan2(toward_m[1], toward_m[0]), last_rad)
            last_rad = heading_rad if length_m == _LEG_M and norm(toward_m) > self._radius_m / 2 else None
            feed = _SEARCH_MPS * np.array([math.cos(heading_rad), math.sin(heading_rad), 0, 0, 0, 0])
            light = replace(self._sliding, push=self._sliding.push * 0.3, feed=feed)
            yield from self._comply(light, self._depth_m + 2e-4, time_s=length_m / _SEARCH_MPS)

    def _start_elsewhere(self, turn_rad: float) -> Script[None]:
        """Lift off, and come down halfway back and this far round the believed centre.

        A tilted peg that rests on two points of the rim can be led outward, so the hole is likely behind it.
        """
        context = self._context
        mouth = self._context.locate(self._spec.into)
        out_m = self._tip_m * (1, 1, 0)
        over = Pose.at(z_m=HOVER_M / 2)
        for tip_m in (over.apply(out_m), over.apply(Pose.turned(Z_AXIS, turn_rad).apply(out_m / 2))):
            yield from context.go_straight(
                Waypoint(context.world_from_tool.shifted(mouth.rotation @ (tip_m - self._tip_m)))
            )

    def _next_leg(self, toward_rad: float, last_rad: float | None) -> tuple[float, float]:
        """Return the heading and length of the search's next leg.

        A tilted peg that dips into the mouth rests on its rim, and legs away from there circle the hole.
        How sharply they turn gives the distance to its centre, and the turn's side gives the direction.
        """
        turn_rad = 0.0 if last_rad is None else math.remainder(toward_rad - last_rad, math.tau)
        if not _LEG_M / (2 * SEARCH_RADIUS_M) < abs(turn_rad) < 0.5:
            return toward_rad, _LEG_M
        peg_m = self._radius_m
        mouth_m = self._hole.diameter / 2 + self._hole.chamfer
        offset_m = min(_LEG_M / abs(turn_rad), SEARCH_RADIUS_M / 2)
        cosine = (mouth_m**2 - peg_m**2 - offset_m**2) / (2 * peg_m * offset_m)
        return toward_rad + math.copysign(math.acos(min(max(cosine, 0.0), 1.0)), turn_rad), offset_m

    def _descend(self) -> Script[None]:
        """Go down the bore: fast at first, and slowly for the last millimetre."""
        goal_m = self._goal.depth_m
        quick = replace(self._tilting, push=self._tilting.push * _BORE_PUSH, max_speed=_speeds(_SLIDE_MPS))
        while self._depth_m < goal_m - 1.5 * _LEG_M:
            outcome = yield from self._push(quick, goal_m - _LEG_M)
            if outcome.ending == "stall":
                yield from self._free(outcome)
        while not self._goal.bottoms:
            outcome = yield from self._push(self._tilting, goal_m)
            if outcome.ending == "travel":
                return
            yield from self._free(outcome)
        # Under the push, the tool is shorter than the joints say.
        seated_m = min(goal_m - SEATED_WITHIN_M + self._push_n / self._context.robot.tool.stiffness, goal_m - 1e-5)
        while True:
            outcome = yield from self._push(self._tilting, goal_m + HOVER_M, stalls_m=goal_m)
            if outcome.ending == "travel":
                raise self._no_bottom()
            if self._depth_m < seated_m:
                yield from self._free(outcome)
                continue
            if (yield from self._is_on_the_bottom()):
                return

    def _is_on_the_bottom(self) -> Script[bool]:
        """Return whether a stalled peg has really arrived.

        The hole may be lower than believed, and the peg only stuck. A bottom does not yield to rocking.
        """
        # A peg can wedge only while its two contacts lie in each other's cones of friction.
        may_wedge = self._depth_m - HOVER_M - self._hole.chamfer < 2 * self._radius_m * ASSUMED_FRICTION
        probes_s = (_ROCK_S, _ROCK_S) if may_wedge else (_PROBE_S,)
        for time_s in probes_s:
            probe = self._comply(self._rocking(), self._depth_m + 2 * _PROBE_M, time_s, stalls_m=self._depth_m)
            if (yield from probe).ending == "travel":
                return False
        if not may_wedge:
            return True
        # A wedge also resists being drawn back, and a bottom does not.
        bottom_m = self._depth_m
        out = replace(self._tilting, tool_from_task=self._tilting.tool_from_task @ FLIP)
        pull = Comply(out, _ROCK_S, _LEG_M / 2, push_n=self._push_n / 4, expected=("travel", _LEG_M / 2))
        came = (yield pull).ending == "travel"
        yield from self._push(self._tilting, bottom_m + 2 * _PROBE_M, stalls_m=bottom_m)
        return came and abs(self._depth_m - bottom_m) < _PROBE_M

    def _free(self, stalled: Outcome) -> Script[None]:
        """Get a stalled peg moving.

        A jam comes from the arm's own loads, and ends as it yields. A wedge must be rocked.
        """
        jammed = self._count_stall(self._wrench_task(stalled)) == "jams"
        if jammed:
            outcome = yield from self._comply(self._tilting, self._depth_m + _PROBE_M, _STALL_S)
            if outcome.ending != "time":
                return
        yield from self._rock()

    def _rocking(self) -> Compliance:
        """Return a law that pushes while it rocks the peg, starting in another direction each time."""
        # Deeper down, a smaller moment frees the peg, and a large one would only bind it.
        fading = 1 + (max(self._depth_m, 0.0) / (0.4 * self._radius_m)) ** 2
        moment_nm = min(_ROCK_LEVER * self._push_n * self._radius_m, self._max_torque_nm / 3) / fading
        rock = moment_nm * np.array([0, 0, 0, *next(self._rock_signs), 0])
        return replace(self._tilting, rock=rock, rock_hz=_ROCK_HZ)

    def _rock(self) -> Script[None]:
        """Free a peg that has wedged. It can turn only the way that straightens it."""
        stuck_m = self._depth_m
        law = self._rocking()
        yield from self._comply(law, min(stuck_m + _LEG_M, self._goal.depth_m), time_s=_ROCK_S)
        if self._depth_m < stuck_m + _PROBE_M:
            # The push only drives it tighter, so it is drawn back a little and comes at it anew.
            yield Comply(replace(law, tool_from_task=law.tool_from_task @ FLIP), time_s=0.5, travel_m=_LEG_M / 2)

    def _push(self, law: Compliance, depth_m: float, stalls_m: float | None = None) -> Script[Outcome]:
        """Push on toward a depth, until the peg gets there or stalls."""
        return (yield from self._comply(law, depth_m, stall_s=_STALL_S, stalls_m=stalls_m))

    def _comply(
        self,
        law: Compliance,
        depth_m: float,
        time_s: float = math.inf,
        stall_s: float = math.inf,
        stalls_m: float | None = None,
        overload: float = 0.9,
    ) -> Script[Outcome]:
        """Go on toward `depth_m`. `stalls_m` is the depth at which a faultless insertion would stop short."""
        expected: tuple[Ending, float] = (
            "stall" if stalls_m else "travel",
            (stalls_m or depth_m) - self._depth_m,
        )
        comply = Comply(law, time_s, depth_m - self._depth_m, stall_s=stall_s, expected=expected)
        return (yield from self._bounded(comply, overload))
