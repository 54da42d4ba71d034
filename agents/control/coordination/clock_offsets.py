"""Estimates how far partners' clocks are from this one, from the stamps on their heartbeats.

No message arrives before it is sent. So each heartbeat bounds the offset from one side, and the bounds that
the partner reports close it in from the other. It is learnt anew in each step, which keeps drift small.
"""

import math
from collections.abc import Sequence

from tasks.core.errors import StepFailure

MAX_UNCERTAINTY_S = 0.005  # At 250 mm/s, that is 1.25 mm between the arms.
_PATIENCE_S = 1.0


class ClockOffsets:
    def __init__(self, robot: str) -> None:
        self._robot = robot
        self.ahead_s: dict[str, float] = {}
        self._at_most_s: dict[str, float] = {}

    def learn(self, partner: str, stamp_s: float, now_s: float, its_bounds_s: dict[str, float]) -> float:
        """Return the best estimate of how far the partner's clock is ahead."""
        least_s = self.ahead_s[partner] = max(stamp_s - now_s, self.ahead_s.get(partner, -math.inf))
        if self._robot in its_bounds_s:
            self._at_most_s[partner] = -its_bounds_s[self._robot]
        return (least_s + self._at_most_s.get(partner, least_s)) / 2

    def agreed(self, partners: Sequence[str], elapsed_s: float) -> bool:
        """Return whether every offset is known well enough to start. If one stays too uncertain, refuse."""
        if any(partner not in self._at_most_s for partner in partners):
            return False
        doubt_s, partner = max((abs(self._at_most_s[each] - self.ahead_s[each]) / 2, each) for each in partners)
        if doubt_s > MAX_UNCERTAINTY_S and elapsed_s > _PATIENCE_S:
            raise StepFailure(
                f"{partner}'s clock is known only to ±{doubt_s * 1e3:.0f} ms, and ±{MAX_UNCERTAINTY_S * 1e3:g} ms is "
                "needed; use a faster network between the agents"
            )
        return doubt_s <= MAX_UNCERTAINTY_S
