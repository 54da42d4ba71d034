"""Models fingers and clamps. Each holds a part by a weld, which is made only if the part is really there."""

import math
from collections.abc import Callable, Collection
from typing import NamedTuple

from simulator.backends.interface import Physics
from simulator.description import names
from tasks.robots.devices import Gripper

_OFF_CENTRE_M = 0.005  # Further off than this, one finger would shove the part away before the other came.
# The arm trembles, so a part's width between the fingers differs by less than this from one tick to the next.
_WIDTH_JITTER_M = 5e-4


class Attachment:
    """A body that can have one part fixed to it."""

    def __init__(self, physics: Physics, holder: str) -> None:
        self._physics = physics
        self._holder = holder
        self.part: str | None = None

    def attach(self, part: str) -> None:
        """Fix a part to the body, just as the two stand."""
        self._physics.weld(self._holder, part).engage()
        self.part = part

    def release(self) -> None:
        """Let the part go, if there is one."""
        if self.part:
            self._physics.weld(self._holder, self.part).release()
            self.part = None


class _PartBetweenFingers(NamedTuple):
    name: str
    width_m: float


class Fingers(Attachment):
    """A parallel gripper, which closes along the tool's y axis.

    The fingers are only a width: they push nothing, and they grasp a part when that width comes down to the part's.
    `grasp_fails` is asked each time that they meet one.
    """

    def __init__(self, physics: Physics, robot: str, gripper: Gripper, grasp_fails: Callable[[], bool]) -> None:
        super().__init__(physics, names.pad(robot))
        self._pad = physics.body(names.pad(robot))
        self._opening_m = gripper.opening
        self._speed_mps = gripper.speed
        self._grasp_fails = grasp_fails
        self.width_m = gripper.opening
        self.closing = False  # Whether the last order was to close.
        self.moving = False
        self._slipped = False  # Whether this closing has met a part, and failed to grasp it.

    def advance(self, dt_s: float) -> None:
        """Move the fingers on, the way that they were last told to."""
        if self.closing:
            self._close_by(self._speed_mps * dt_s)
        else:
            self._open_by(self._speed_mps * dt_s)

    def start_with(self, part: str) -> None:
        """Hold a part that starts in hand, whether or not it lies between the fingers."""
        self.attach(part)
        between = self._part_between()
        self.width_m = between.width_m if between else self.width_m / 2

    def spring_open(self) -> None:
        """Open fully, with no time passing."""
        self.closing = False
        self.advance(math.inf)

    def _open_by(self, travel_m: float) -> None:
        self.release()
        self._slipped = False
        self.width_m = min(self.width_m + travel_m, self._opening_m)
        self.moving = self.width_m < self._opening_m

    def _close_by(self, travel_m: float) -> None:
        if self.part is None and self.width_m > 0:
            between = self._part_between()
            before_m = self.width_m
            self.width_m = max(before_m - travel_m, 0.0)
            if between and not self._slipped and self.width_m <= between.width_m <= before_m + _WIDTH_JITTER_M:
                self._grasp(between)
        self.moving = self.part is None and self.width_m > 0

    def _grasp(self, part: _PartBetweenFingers) -> None:
        self._slipped = self._grasp_fails()
        if not self._slipped:
            self.attach(part.name)
            self.width_m = part.width_m

    def _part_between(self) -> _PartBetweenFingers | None:
        """Return the part that both fingers would meet at about the same time, by a ray from each open finger."""
        pad = self._pad.pose()
        hits = []
        for inward in (pad.rotation[:, 1].copy(), -pad.rotation[:, 1]):
            finger_m = pad.position_m - inward * self._opening_m / 2
            hit = self._physics.cast_ray(finger_m, inward)
            if hit is None or hit.distance_m >= self._opening_m:
                return None
            hits.append(hit)
        first, second = hits
        if first.body != second.body or abs(first.distance_m - second.distance_m) > 2 * _OFF_CENTRE_M:
            return None
        return _PartBetweenFingers(first.body, self._opening_m - first.distance_m - second.distance_m)


class Clamp(Attachment):
    """A fixture's clamp, on a digital output. It takes whichever of `parts` touches the fixture as it closes."""

    def __init__(self, physics: Physics, fixture: str, output: int, parts: Collection[str]) -> None:
        super().__init__(physics, fixture)
        self.output = output
        self._parts = parts

    def switch(self, on: bool) -> None:
        """Close or open the clamp."""
        if not on:
            self.release()
        elif self.part is None and (part := self._touching_part()):
            self.attach(part)

    def _touching_part(self) -> str | None:
        for first, second in self._physics.contacts():
            if first == self._holder and second in self._parts:
                return second
            if second == self._holder and first in self._parts:
                return first
        return None
