"""Peg in hole by feel. docs/jobs.md explains the strategy."""

import itertools
import math
from dataclasses import replace

import numpy as np

from agents.control.admittance import Compliance, stiffest_mobility
from agents.control.primitives import Comply, Ending, Outcome
from agents.skills.hand import Hand, Script
from agents.skills.handling import HOVER_M
from tasks.errors import MatingFailure
from tasks.geometry import X_AXIS, Array, Pose, norm
from tasks.job import Assemble

SEATED_WITHIN_M = 5e-4
SEARCH_RADIUS_M = 0.008

_TOUCH_MPS, _SLIDE_MPS, _SEARCH_MPS, _TILT_RAD_PER_S = 0.01, 0.02, 0.008, 0.3
_STALL_S = 0.04
_LEG_M = 1e-3  # How far a search or a rocking goes before the peg is pushed plainly again.
_ROCK_HZ = np.array([0, 0, 0, 4.0, 6.0, 0])  # Unequal, so that the moment sweeps every direction.
_ROCK_LEVER = 12.0  # The rocking moment, in units of push × radius.

_SLIDE, _TILT, _ALONG = np.array([1.0, 1, 1, 0, 0, 0]), np.array([0.0, 0, 0, 1, 1, 0]), np.eye(6)[2]
_FLIP = Pose.turned(X_AXIS, math.pi)


def _speeds(along_mps: float) -> Array:
    return np.array([_SEARCH_MPS, _SEARCH_MPS, along_mps, *[_TILT_RAD_PER_S] * 3])


class Insertion:
    """The task frame is at the peg's tip, with z pointing into the hole."""

    def __init__(self, hand: Hand, spec: Assemble, timeout_s: float) -> None:
        self._hand, self._spec, self._hole = hand, spec, hand.cell.holes[spec.into][1]
        self._timeout_s, self._deadline_s = timeout_s, hand.time_s + timeout_s
        self._radius_m = hand.cell.parts[spec.part].shape.size_m[0]
        self._push_n = 0.5 * spec.max_force
        tool_from_task = hand.scene.parts[spec.part].pose @ _FLIP
        mobility, lead_s = stiffest_mobility(hand.robot, tool_from_task)
        # On the chamfer, yielding to moments would tip the peg further, so there it only slides.
        self._sliding = Compliance(
            tool_from_task,
            mobility * _SLIDE,
            lead_s,
            push=_ALONG * self._push_n,
            max_speed=_speeds(_TOUCH_MPS),
        )
        self._tilting = replace(self._sliding, mobility=mobility * (_SLIDE + _TILT))
        self._rock_signs = itertools.cycle([(-1, 1), (-1, -1), (1, -1), (1, 1)])

    @property
    def _tip_m(self) -> Array:
        """Where the tip is believed to be, from the hole's mouth."""
        hand = self._hand
        return (hand.locate(self._spec.into).inverse() @ hand.locate(self._spec.part)).position_m

    @property
    def _depth_m(self) -> float:
        return -float(self._tip_m[2])

    def insert(self) -> Script[None]:
        yield from self._enter()
        yield from self._descend()

    def withdraw(self) -> Script[None]:
        travel_m = self._depth_m + HOVER_M
        for _ in range(10):
            for law, stall_s in ((self._tilting, _STALL_S), (self._rocking(), math.inf)):
                out = replace(law, tool_from_task=law.tool_from_task @ _FLIP)
                if (yield Comply(out, 0.5 + travel_m / _TOUCH_MPS, travel_m, stall_s=stall_s)).ending == "travel":
                    return
                travel_m = self._depth_m + HOVER_M
        raise MatingFailure(f"{self._where()} and will not come out; free it by hand")

    def _enter(self) -> Script[None]:
        """Get past the chamfer."""
        entered_m, last_rad = self._hole.chamfer + 3e-4, None
        while (outcome := (yield from self._push(self._sliding, entered_m))).ending != "travel":
            _, _, fz, mx, my, _ = self._sliding.tool_from_task.inverse().wrench_map() @ outcome.wrench_tool
            # Whatever holds the peg up lies outside the hole, so the way in is away from it.
            away_m = np.array([my, -mx]) / min(fz, -1.0)
            if norm(away_m) < 0.3 * self._radius_m and self._depth_m > self._hole.chamfer / 2:
                yield from self._rock()
                continue
            if norm(self._tip_m[:2]) > SEARCH_RADIUS_M:
                raise MatingFailure(
                    f"found no hole within {SEARCH_RADIUS_M * 1e3:g} mm of {self._spec.into}; check its position"
                )
            heading_rad, length_m = self._next_leg(math.atan2(away_m[1], away_m[0]), last_rad)
            last_rad = heading_rad if length_m == _LEG_M and norm(away_m) > self._radius_m / 2 else None
            feed = _SEARCH_MPS * np.array([math.cos(heading_rad), math.sin(heading_rad), 0, 0, 0, 0])
            light = replace(self._sliding, push=self._sliding.push * 0.3, feed=feed)
            yield from self._comply(light, self._depth_m + 2e-4, time_s=length_m / _SEARCH_MPS)

    def _next_leg(self, away_rad: float, last_rad: float | None) -> tuple[float, float]:
        """Return the heading and length of the search's next leg.

        A tilted peg that dips into the mouth rests on its rim, and legs away from there circle the hole.
        How sharply they turn gives the distance to its centre, and the turn's side gives the direction.
        """
        turn_rad = 0.0 if last_rad is None else math.remainder(away_rad - last_rad, math.tau)
        if not _LEG_M / (2 * SEARCH_RADIUS_M) < abs(turn_rad) < 0.5:
            return away_rad, _LEG_M
        peg_m, mouth_m = self._radius_m, self._hole.diameter / 2 + self._hole.chamfer
        offset_m = min(_LEG_M / abs(turn_rad), SEARCH_RADIUS_M / 2)
        cosine = (mouth_m**2 - peg_m**2 - offset_m**2) / (2 * peg_m * offset_m)
        return away_rad + math.copysign(math.acos(min(max(cosine, 0.0), 1.0)), turn_rad), offset_m

    def _descend(self) -> Script[None]:
        bottom_m = self._hole.depth
        # Under the push, the tool is shorter than the joints say.
        seated_m = bottom_m - SEATED_WITHIN_M + self._push_n / self._hand.robot.tool.stiffness
        quick = replace(self._tilting, max_speed=_speeds(_SLIDE_MPS))
        while self._depth_m < bottom_m - 1.5 * _LEG_M:
            if (yield from self._push(quick, bottom_m - _LEG_M)).ending == "stall":
                yield from self._rock()
        while True:
            if (yield from self._push(self._tilting, bottom_m + HOVER_M, stalls_m=bottom_m)).ending == "travel":
                raise MatingFailure(f"found no bottom in {self._spec.into}; check that it is there, and its depth")
            if self._depth_m > min(seated_m, bottom_m - 1e-5):
                return
            yield from self._rock()

    def _rocking(self) -> Compliance:
        # Deeper down, a smaller moment frees the peg, and a large one would only bind it.
        fading = 1 + (max(self._depth_m, 0.0) / (0.4 * self._radius_m)) ** 2
        moment_nm = min(_ROCK_LEVER * self._push_n * self._radius_m, self._hand.robot.limits.torque / 3) / fading
        rock = moment_nm * np.array([0, 0, 0, *next(self._rock_signs), 0])
        return replace(self._tilting, rock=rock, rock_hz=_ROCK_HZ)

    def _rock(self) -> Script[None]:
        """Free a peg that has wedged. It can turn only the way that straightens it."""
        yield from self._comply(self._rocking(), min(self._depth_m + _LEG_M, self._hole.depth), time_s=1.0)

    def _push(self, law: Compliance, depth_m: float, stalls_m: float | None = None) -> Script[Outcome]:
        return (yield from self._comply(law, depth_m, stall_s=_STALL_S, stalls_m=stalls_m))

    def _comply(
        self,
        law: Compliance,
        depth_m: float,
        time_s: float = math.inf,
        stall_s: float = math.inf,
        stalls_m: float | None = None,
    ) -> Script[Outcome]:
        """Go on toward `depth_m`. `stalls_m` is the depth at which a faultless insertion would stop short."""
        limit_n, left_s = self._spec.max_force, self._deadline_s - self._hand.time_s
        expected: tuple[Ending, float] = (
            "stall" if stalls_m else "travel",
            (stalls_m or depth_m) - self._depth_m,
        )
        outcome = yield Comply(
            law,
            time_s=min(time_s, left_s),
            travel_m=depth_m - self._depth_m,
            stall_s=stall_s,
            overload_n=0.9 * limit_n,
            expected=expected,
        )
        if outcome.ending == "overload":
            raise MatingFailure(f"the force neared {limit_n:g} N when {self._where()}; look for a burr or a wrong part")
        if outcome.ending == "time" and left_s <= time_s:
            raise MatingFailure(f"after {self._timeout_s:g} s, {self._where()}; check its diameter and the hole")
        return outcome

    def _where(self) -> str:
        return f"{self._spec.part} was {max(self._depth_m, 0) * 1e3:.1f} mm into {self._spec.into}"
