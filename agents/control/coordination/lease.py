"""How arms that share a part start together and stop together, with nothing but heartbeats.

A meeting: every arm says that it is ready; the leader names a start time; the followers grant the first
stretch of the plan, and then the leader does. No arm moves without a grant from every other.

A grant is the plan time at which the others must begin to brake. Each heartbeat pushes it on. An arm whose
grants are about to run out announces that point as its own, so its partners brake there too. All brake by
the same law on the same trajectory, and so come to rest at the same point of it.

The last heartbeat before a cut may reach one arm and not another, whatever is exchanged. So grants grow from
nothing while the start draws near, and no one heartbeat is worth more than a little of the path.
"""

import math
from typing import NamedTuple

from agents.control.coordination.clock_offsets import ClockOffsets
from tasks.core.errors import Cancelled, ControlledStop, MatingFailure, ObjectFailure, StepFailure, StopKind

BEAT_S = 0.02
GRANT_S = 0.25
ANNOUNCE_S = 0.08  # A stop is announced this long before braking starts.
START_LEAD_S = 0.25
SILENT_S = 1.0
FIRST_BEAT_S = 5.0  # The partner's command may have to be sent again.
_FIRST_GRANT_S = 1e-3
_FRESH_S = 0.06
_APART_S = 0.1  # Arms that were held may have come to rest this far apart on their plan.
_FAILURES = {
    failure.kind: failure for failure in (ObjectFailure, MatingFailure, StepFailure, ControlledStop, Cancelled)
}


class CutOff(StepFailure):
    """A reason to stop that cannot be told to the partners."""


class Unheard(ControlledStop, CutOff):
    """A reason to hold that cannot be told to the partners."""


class Beat(NamedTuple):
    """The content of a `tasks.protocol.messages.Lease`, in a form that is cheap enough for the control loop."""

    robot: str
    command: str
    cell_time_s: float
    meeting: int = 0
    ready_s: float = 0.0
    plan_s: float = 0.0
    start_s: float | None = None
    brake_at_s: float | None = None
    failure: StopKind | None = None
    passed: int = 0  # The meetings that it is through with, their moves included.
    ahead_s: dict[str, float] | None = None  # For each partner, the least that its clock is ahead of this one.


class Lease:
    def __init__(self, robot: str, command: str, robots: tuple[str, ...], now_s: float, shared_clock: bool) -> None:
        self._offsets = None if shared_clock else ClockOffsets(robot)
        self._stamps_s: dict[str, float] = {}
        self._leader = robots[0]
        self._partners = [name for name in robots if name != robot]
        self._heard: dict[str, Beat] = {}
        self._began_s = now_s
        self._own = Beat(robot, command, -math.inf)
        self._changed = True
        self._phase = "alone"
        self._plan_s = 0.0
        self.bound = False  # Whether each arm's own work depends on the others'.
        self._resumed_at = 0  # The meeting at which the arms go on after a hold.

    def renewed(self, round_: int, now_s: float) -> "Lease":
        """Return the lease on which the same step goes on after a hold. It heeds no heartbeat from before."""
        own = self._own
        robots = (self._leader, *(name for name in self._partners if name != self._leader))
        lease = Lease(own.robot, f"{own.command.partition('/')[0]}/{round_}", robots, now_s, self._offsets is None)
        lease._own = lease._own._replace(meeting=own.passed, passed=own.passed)
        lease._resumed_at = own.passed + 1
        lease.bound = self.bound
        return lease

    @property
    def leaders_plan_s(self) -> float:
        beat = self._heard.get(self._leader)
        return beat.plan_s if beat and beat.meeting == self._own.meeting > beat.passed else self._own.plan_s

    @property
    def committed(self) -> bool:
        """Whether every arm has let the others start."""
        return bool(self._own.brake_at_s) and self._granted_s() > 0

    @property
    def partner_waits(self) -> bool:
        return any(beat.meeting > self._own.meeting for beat in self._heard.values())

    def reason_to_stop(self, now_s: float) -> StepFailure | None:
        """Outside a shared move."""
        if self.bound and self._own.failure is None:
            for name in self._partners:
                beat = self._heard.get(name)
                if beat and beat.failure:
                    return self._stopped(beat)
                if now_s - (beat.cell_time_s if beat else self._began_s) > (GRANT_S if beat else SILENT_S):
                    return self._silent(name)
        return next((self._stopped(beat) for beat in self._heard.values() if beat.failure == "HELD"), None)

    def hear(self, beat: Beat, now_s: float) -> None:
        """`now_s` must be no earlier than the heartbeat's arrival."""
        if beat.command != self._own.command or beat.robot not in self._partners:
            return
        last = self._heard.get(beat.robot)
        stamp_s = beat.cell_time_s
        if last is not None and ((last.failure and not beat.failure) or stamp_s < self._stamps_s[beat.robot]):
            return
        if self._offsets:
            ahead_s = self._offsets.learn(beat.robot, stamp_s, now_s, beat.ahead_s or {})
            start_s = None if beat.start_s is None else beat.start_s - ahead_s
            beat = beat._replace(cell_time_s=stamp_s - ahead_s, ready_s=beat.ready_s - ahead_s, start_s=start_s)
        self._heard[beat.robot] = beat
        self._stamps_s[beat.robot] = stamp_s

    def beat(self, now_s: float) -> Beat | None:
        """Return a heartbeat, if one is due."""
        if not self._changed and now_s - self._own.cell_time_s < BEAT_S - 1e-9:
            return None
        self._changed = False
        self._own = self._own._replace(
            cell_time_s=now_s, ahead_s=dict(self._offsets.ahead_s) if self._offsets else None
        )
        if self._phase == "moving" and self._own.failure is None:
            self._own = self._own._replace(brake_at_s=self._plan_s + GRANT_S)
        elif self._phase == "meeting" and self._own.failure is None and self._own.brake_at_s and self._own.start_s:
            self._own = self._own._replace(brake_at_s=max(now_s - self._own.start_s + GRANT_S, _FIRST_GRANT_S))
        return self._own

    def wants_news(self, now_s: float) -> bool:
        """Whether going on without another heartbeat could change what happens."""
        if self._phase == "moving":  # A partner may have announced a stop, or brought one forward.
            going = (b for b in self._heard.values() if b.failure in (None, "HELD") and b.passed < self._own.meeting)
            return any(now_s - beat.cell_time_s > _FRESH_S for beat in going)
        if self._own.failure or any(beat.failure for beat in self._heard.values()):
            return False
        return (self._phase == "meeting" or self.bound) and any(
            name not in self._heard or now_s - self._heard[name].cell_time_s > _FRESH_S for name in self._partners
        )

    def arrive(self, now_s: float, plan_s: float) -> None:
        """Come to the next meeting, with a plan of `plan_s` to follow it."""
        self._own = self._own._replace(
            meeting=self._own.meeting + 1, ready_s=now_s, plan_s=plan_s, start_s=None, brake_at_s=None
        )
        self._phase = "meeting"
        self._changed = True

    def started(self, now_s: float) -> float | None:
        """Take the meeting one step further. Once it is over, return how long ago the plan started."""
        for name in self._partners:
            self._check_alive(name, now_s)
        own = self._own
        here = [beat for beat in self._heard.values() if beat.meeting == own.meeting]
        if own.meeting == self._resumed_at:
            if own.plan_s < _APART_S and any(beat.passed >= own.meeting for beat in self._heard.values()):
                # A partner got through before the hold reached it.
                self._phase = "moving"
                self._plan_s = 0.0
                return 0.0
            if any(abs(beat.plan_s - own.plan_s) > _APART_S for beat in here):
                raise StepFailure("the arms stopped too far apart on their path to go on; look at them, then reset")
        elif any(abs(beat.plan_s - own.plan_s) > 1e-3 for beat in here):
            raise StepFailure("the arms' plans differ; give every agent the same cell file and release")
        if self._offsets and not self._offsets.agreed(self._partners, now_s - self._began_s):
            return None
        if own.robot != self._leader:
            start_s = next((beat.start_s for beat in here if beat.robot == self._leader), None)
            if own.start_s is None and start_s is not None and now_s < start_s - ANNOUNCE_S:
                self._say(own._replace(start_s=start_s, brake_at_s=_FIRST_GRANT_S))
        elif own.start_s is None and len(here) == len(self._partners):
            last_ready_s = max(beat.ready_s for beat in (own, *here))
            # If that news was slow, so may the three messages be that must still pass.
            late_s = max(now_s - last_ready_s - _FRESH_S - BEAT_S, 0.0)
            self._say(own._replace(start_s=last_ready_s + START_LEAD_S + 5 * late_s))
        elif own.start_s is not None and own.brake_at_s is None and self._granted_s() > 0:
            self._say(own._replace(brake_at_s=_FIRST_GRANT_S))
        start_s = self._own.start_s
        if start_s is not None and now_s > start_s - ANNOUNCE_S and self._granted_s() <= 0:
            raise ControlledStop("the other arms did not confirm the start in time; check the network")
        if start_s is None or now_s < start_s - 1e-9:
            return None
        self._phase = "moving"
        self._plan_s = 0.0
        return max(now_s - start_s, 0.0)

    def moved_to(self, plan_s: float) -> tuple[float, StepFailure] | None:
        """Note progress on the plan. If the arms must stop, return where to begin braking, and why."""
        self._plan_s = plan_s
        granted_s = self._granted_s()
        failed = next((beat for beat in self._heard.values() if beat.failure), None)
        if failed is None and granted_s - plan_s >= ANNOUNCE_S:
            return None
        slowest = min(self._partners, key=self._grant_s)
        failure = self._stopped(failed) if failed else self._silent(slowest)
        return self.fail(failure.kind, granted_s), failure

    def fail(self, kind: StopKind, brake_at_s: float | None = None, announced: bool = True) -> float:
        """Tell the partners that this arm stops. Return the plan time at which braking begins.

        Partners that cannot be told will run to the last grant that they had, so this arm must too.
        """
        own = self._own
        moving = self._phase == "moving"
        at_s = self._plan_s + ANNOUNCE_S if brake_at_s is None else brake_at_s
        if not announced:
            at_s = own.brake_at_s or at_s
        if own.failure is None:  # One that has not started takes its grant back.
            self._say(own._replace(failure=kind, brake_at_s=at_s if moving else 0.0))
        elif moving and own.brake_at_s is not None and at_s < own.brake_at_s:
            self._say(own._replace(brake_at_s=at_s))
        return self._own.brake_at_s or 0.0

    def leave(self) -> None:
        """The shared move is over. A partner that is a little behind may finish it."""
        if self._own.failure is None:
            self._say(self._own._replace(brake_at_s=self._own.plan_s + GRANT_S, passed=self._own.meeting))
        self._phase = "alone"

    def _say(self, own: Beat) -> None:
        self._own = own
        self._changed = True

    def _grant_s(self, name: str) -> float:
        beat = self._heard.get(name)
        if beat is None or beat.meeting < self._own.meeting:
            return 0.0
        return math.inf if beat.passed >= self._own.meeting else beat.brake_at_s or 0.0

    def _granted_s(self) -> float:
        return min(map(self._grant_s, self._partners))

    def _check_alive(self, name: str, now_s: float) -> None:
        beat = self._heard.get(name)
        if beat is not None and beat.failure:
            raise self._stopped(beat)
        if now_s > (beat.cell_time_s + SILENT_S if beat else self._began_s + FIRST_BEAT_S):
            raise self._silent(name)

    @staticmethod
    def _stopped(beat: Beat) -> StepFailure:
        why = f"{beat.robot} stopped" if beat.failure == "HELD" else f"stopped, because {beat.robot} did"
        return _FAILURES[beat.failure or "FAULT"](why)

    @staticmethod
    def _silent(name: str) -> StepFailure:
        return ControlledStop(f"{name} went silent; check its agent and the network")
