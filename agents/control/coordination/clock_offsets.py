"""Estimates how far partners' clocks are from this one, from the stamps on their heartbeats.

No message arrives before it is sent. So each heartbeat bounds the offset from one side, and the bounds that
the partner reports close it in from the other. It is learnt anew in each step, which keeps drift small.
"""

import math
from collections.abc import Sequence

from tasks.core.errors import StepFailure

MAX_UNCERTAINTY_S = 0.005  # At 250 mm/s, that is 1.25 mm between the arms.
_PATIENCE_S = 1.0  # How long the bounds are given to close in.


class ClockOffsets:
    """For each partner, a lower and an upper bound on how far its clock is ahead of this robot's."""

    def __init__(self, robot: str) -> None:
        self._robot = robot
        self.least_ahead_s: dict[str, float] = {}
        self._most_ahead_s: dict[str, float] = {}

    def learn(self, partner: str, stamp_s: float, now_s: float, partners_bounds_s: dict[str, float]) -> float:
        """Take a heartbeat's stamp and the bounds that it reports. Return the best estimate of the partner's offset."""
        least_s = max(stamp_s - now_s, self.least_ahead_s.get(partner, -math.inf))
        self.least_ahead_s[partner] = least_s
        if self._robot in partners_bounds_s:
            self._most_ahead_s[partner] = -partners_bounds_s[self._robot]
        return (least_s + self._most_ahead_s.get(partner, least_s)) / 2

    def agreed(self, partners: Sequence[str], elapsed_s: float) -> bool:
        """Return whether every offset is known well enough to start. If one stays too uncertain, refuse."""
        if any(partner not in self._most_ahead_s for partner in partners):
            return False
        uncertainty_s, partner = max((self._uncertainty_s(name), name) for name in partners)
        if uncertainty_s > MAX_UNCERTAINTY_S and elapsed_s > _PATIENCE_S:
            raise StepFailure(
                f"{partner}'s clock is known only to ±{uncertainty_s * 1e3:.0f} ms, "
                f"and ±{MAX_UNCERTAINTY_S * 1e3:g} ms is needed; use a faster network between the agents"
            )
        return uncertainty_s <= MAX_UNCERTAINTY_S

    def _uncertainty_s(self, partner: str) -> float:
        return abs(self._most_ahead_s[partner] - self.least_ahead_s[partner]) / 2
