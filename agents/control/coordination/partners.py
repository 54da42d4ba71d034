"""The heartbeats that the arms of one step exchange, and what one arm knows of the others from them."""

import math
from typing import NamedTuple

from agents.control.coordination.clock_offsets import ClockOffsets
from tasks.core.errors import Cancelled, ControlledStop, MatingFailure, ObjectFailure, StepFailure, StopKind

_FAILURE_OF_KIND = {
    failure.kind: failure for failure in (ObjectFailure, MatingFailure, StepFailure, ControlledStop, Cancelled)
}


class Beat(NamedTuple):
    """The content of a `tasks.protocol.messages.Lease`, in a form that is cheap enough for the control loop.

    The fields have the protocol's names. There, a "meeting" is a barrier, and the failure "HELD" is a controlled stop.
    """

    robot: str
    command: str
    cell_time_s: float
    meeting: int = 0  # How many barriers it has come to.
    ready_s: float = 0.0  # When it came to the latest.
    plan_s: float = 0.0  # The duration of the shared move that follows that barrier.
    start_s: float | None = None  # When that move starts, in cell time.
    brake_at_s: float | None = None  # Its grant: the plan time at which the others must begin to brake.
    failure: StopKind | None = None
    passed: int = 0  # How many barriers it is through with, their moves included.
    ahead_s: dict[str, float] | None = None  # For each partner, the least that its clock is ahead of this one.


class Partners:
    """The latest heartbeat from each other arm of a step, with its times put on this arm's clock."""

    def __init__(self, robot: str, command: str, robots: tuple[str, ...], shared_clock: bool) -> None:
        self.names = [name for name in robots if name != robot]
        self.latest: dict[str, Beat] = {}
        self.clock_offsets = None if shared_clock else ClockOffsets(robot)
        self._command = command
        self._stamps_s: dict[str, float] = {}  # Of the latest heartbeats, on their senders' clocks.

    def hear(self, beat: Beat, now_s: float) -> None:
        """Keep a heartbeat, unless it is for another step or is out of date."""
        if beat.command != self._command or beat.robot not in self.names:
            return
        last = self.latest.get(beat.robot)
        stamp_s = beat.cell_time_s
        if last is not None:
            takes_failure_back = last.failure and not beat.failure
            if takes_failure_back or stamp_s < self._stamps_s[beat.robot]:
                return
        if self.clock_offsets:
            ahead_s = self.clock_offsets.learn(beat.robot, stamp_s, now_s, beat.ahead_s or {})
            start_s = None if beat.start_s is None else beat.start_s - ahead_s
            beat = beat._replace(cell_time_s=stamp_s - ahead_s, ready_s=beat.ready_s - ahead_s, start_s=start_s)
        self.latest[beat.robot] = beat
        self._stamps_s[beat.robot] = stamp_s

    def grant_s(self, name: str, barrier: int) -> float:
        """Return how far a partner lets this arm go on the move that follows a barrier, in plan time."""
        beat = self.latest.get(name)
        if beat is None or beat.meeting < barrier:
            return 0.0
        if beat.passed >= barrier:
            return math.inf
        return beat.brake_at_s or 0.0

    def first_failed(self) -> Beat | None:
        """Return the heartbeat of a partner that has failed or stopped, if one has."""
        for beat in self.latest.values():
            if beat.failure:
                return beat
        return None


def partner_stopped(beat: Beat) -> StepFailure:
    """Return the failure with which this arm answers a partner's. It is of the same kind."""
    why = f"{beat.robot} stopped" if beat.failure == "HELD" else f"stopped, because {beat.robot} did"
    return _FAILURE_OF_KIND[beat.failure or "FAULT"](why)


def partner_silent(name: str) -> StepFailure:
    """Return the controlled stop with which this arm answers a partner's silence."""
    return ControlledStop(f"{name} went silent; check its agent and the network")
