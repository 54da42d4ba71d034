"""Follows the tabs that are to be crimped. The physics bends them; this only reads and resets them."""

from simulator.backends.interface import Physics
from simulator.description import names
from tasks.world.features import Crimp

_CLOSED_SHARE = 0.9  # Of its travel.


class Tab:
    """The tab on one side of a part or a fixture."""

    def __init__(self, physics: Physics, side: str, crimp: Crimp) -> None:
        self._bend_m = physics.joints_of(names.tab(side)).position
        self._travel_m = crimp.travel

    def straighten(self) -> None:
        """Make it as new."""
        self._bend_m[:] = 0.0

    def flaw(self) -> str | None:
        """Say what is unfinished about the crimp, if anything."""
        closed = float(self._bend_m[0] / self._travel_m)
        return None if closed > _CLOSED_SHARE else f"is {closed:.0%} closed"
