"""Several pins into their holes at once."""

import math
from dataclasses import replace

import numpy as np

from agents.control.laws.admittance import stiffest_mobility
from agents.control.primitives import Comply
from agents.skills.assembly.insertion import Insertion
from agents.skills.context import Script
from tasks.core.errors import MatingFailure

SEARCH_RAD = math.radians(8)
_SEARCH_RAD_PER_S = 0.15
_ABOUT = np.eye(6)[5]


class PinsInsertion(Insertion):
    """Inserts a part with several pins. Unlike a round peg, it must also find the right turn about its axis."""

    def _timed_out(self) -> MatingFailure:
        return MatingFailure(f"after {self._timeout_s:g} s, {self._where()}; among its pins, look for one that is bent")

    def _enter(self) -> Script[None]:
        """Get past the chamfers.

        Pins that land on the face are turned about their centre, each way, until they drop in.
        """
        mobility = stiffest_mobility(self._context.robot, self._tool_from_task)[0]
        sliding = replace(self._sliding, mobility=self._sliding.mobility + mobility * _ABOUT)
        entered_m = self._hole.chamfer + 3e-4
        legs_rad = iter((SEARCH_RAD, -2 * SEARCH_RAD))
        while (yield from self._push(sliding, entered_m)).ending != "travel":
            stalled_m = self._depth_m
            if stalled_m > self._hole.chamfer / 2:  # On the chamfers, but tilted.
                yield from self._rock()
                if self._depth_m > stalled_m + 1e-4:
                    continue
            if (leg_rad := next(legs_rad, None)) is None:
                raise MatingFailure(
                    f"the pins of {self._spec.part} do not all go in at {self._spec.into}, "
                    f"within {math.degrees(SEARCH_RAD):g}° each way; look for one that is bent"
                )
            about = _ABOUT * math.copysign(1.0, leg_rad)
            law = replace(self._sliding, push=self._sliding.push * 0.3 + about, feed=about * _SEARCH_RAD_PER_S)
            leg = Comply(
                law, math.inf, travel_m=2e-4, turn_rad=abs(leg_rad), twist_nm=self._push_n * self._radius_m * 5
            )
            yield from self._bounded(leg)
