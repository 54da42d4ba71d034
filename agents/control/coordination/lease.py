"""How arms that share a part start together and stop together, with nothing but heartbeats.

At a barrier, every arm says that it is ready, and the leader names a start time. The followers grant the first stretch
of the plan, and then the leader does. No arm moves without a grant from every other.

A grant is the plan time at which the others must begin to brake. Each heartbeat pushes it on. An arm whose grants are
about to run out announces that point as its own, so its partners brake there too. All brake by the same law on the
same trajectory, and so come to rest at the same point of it.

The last heartbeat before a cut may reach one arm and not another, whatever is exchanged. So grants grow from nothing
while the start draws near, and no one heartbeat is worth more than a little of the path.
"""

import math
from typing import Literal

from agents.control.coordination.partners import Beat, Partners, partner_silent, partner_stopped
from tasks.core.errors import ControlledStop, StepFailure, StopKind

BEAT_S = 0.02  # Between heartbeats.
GRANT_S = 0.25  # How far beyond its own progress an arm lets the others go.
ANNOUNCE_S = 0.08  # A stop is announced this long before braking starts.
START_LEAD_S = 0.25  # From when the last arm is ready until the start.
SILENT_S = 1.0  # At a barrier, a partner that is not heard for this long is lost.
FIRST_BEAT_S = 5.0  # The same for its first heartbeat, as its command may have to be sent again.
_FIRST_GRANT_S = 1e-3
_FRESH_S = 0.06  # When a heartbeat is older than this, the next is overdue.
_SAME_PLAN_S = 1e-3  # Plans whose durations differ by more are not the same plan.
_APART_S = 0.1  # After a controlled stop, the arms may have come to rest this far apart on their plan.
_SLOW_LINK_FACTOR = 5  # The start is put off by this many times the lateness of the news that all are ready.


class CutOff(StepFailure):
    """A reason to stop that cannot be told to the partners."""


class Unheard(ControlledStop, CutOff):
    """A controlled stop that cannot be told to the partners."""


class Lease:
    """One arm's side of the protocol, for one step.

    At each barrier, call `arrive`, then `started` on each tick until it gives a time. During the shared move call
    `moved_to` on each tick, and after it `leave`. Throughout, give it heartbeats by `hear`, and send those of `beat`.
    """

    def __init__(self, robot: str, command: str, robots: tuple[str, ...], now_s: float, shared_clock: bool) -> None:
        self.bound = False  # Whether each arm's own work depends on the others', even outside a shared move.
        self._robots = robots
        self._leader = robots[0]
        self._shared_clock = shared_clock
        self._partners = Partners(robot, command, robots, shared_clock)
        self._began_s = now_s
        self._own_beat = Beat(robot, command, -math.inf)  # What this arm tells the others.
        self._own_beat_changed = True
        self._phase: Literal["alone", "at_barrier", "moving"] = "alone"
        self._progress_s = 0.0  # On the shared move, in plan time.
        self._resumed_at_barrier = 0  # The barrier at which the arms go on after a controlled stop.

    def renewed(self, round_: int, now_s: float) -> "Lease":
        """Return the lease on which the same step goes on after a controlled stop. It heeds no earlier heartbeat."""
        passed = self._own_beat.passed
        command, _, _ = self._own_beat.command.partition("/")
        lease = Lease(self._own_beat.robot, f"{command}/{round_}", self._robots, now_s, self._shared_clock)
        lease._own_beat = lease._own_beat._replace(meeting=passed, passed=passed)
        lease._resumed_at_barrier = passed + 1
        lease.bound = self.bound
        return lease

    @property
    def leaders_plan_s(self) -> float:
        """How much of the shared move the leader has left at this barrier, or else this arm has."""
        beat = self._partners.latest.get(self._leader)
        barrier = self._own_beat.meeting
        if beat and beat.meeting == barrier and beat.passed < barrier:
            return beat.plan_s
        return self._own_beat.plan_s

    @property
    def committed(self) -> bool:
        """Whether every arm has let the others start."""
        return bool(self._own_beat.brake_at_s) and self._granted_s() > 0

    @property
    def partner_waits(self) -> bool:
        """Whether a partner has come to the next barrier already."""
        return any(beat.meeting > self._own_beat.meeting for beat in self._partners.latest.values())

    def hear(self, beat: Beat, now_s: float) -> None:
        """Take a partner's heartbeat. `now_s` must be no earlier than its arrival."""
        self._partners.hear(beat, now_s)

    def beat(self, now_s: float) -> Beat | None:
        """Return a heartbeat, if one is due. Each pushes this arm's grant on, unless it is stopping."""
        own_beat = self._own_beat
        if not self._own_beat_changed and now_s - own_beat.cell_time_s < BEAT_S - 1e-9:
            return None
        grant_s = own_beat.brake_at_s
        if own_beat.failure is None:
            if self._phase == "moving":
                grant_s = self._progress_s + GRANT_S
            elif self._phase == "at_barrier" and own_beat.brake_at_s and own_beat.start_s:
                grant_s = max(now_s - own_beat.start_s + GRANT_S, _FIRST_GRANT_S)
        offsets = self._partners.clock_offsets
        ahead_s = dict(offsets.least_ahead_s) if offsets else None
        self._own_beat = own_beat._replace(cell_time_s=now_s, brake_at_s=grant_s, ahead_s=ahead_s)
        self._own_beat_changed = False
        return self._own_beat

    def awaits_heartbeat(self, now_s: float) -> bool:
        """Whether going on without another heartbeat could change what happens."""
        latest = self._partners.latest
        if self._phase == "moving":  # A partner may have announced a stop, or brought one forward.
            for beat in latest.values():
                still_sends = beat.failure in (None, "HELD") and beat.passed < self._own_beat.meeting
                if still_sends and now_s - beat.cell_time_s > _FRESH_S:
                    return True
            return False
        if self._own_beat.failure or self._partners.first_failed():
            return False
        if self._phase == "alone" and not self.bound:
            return False
        return any(name not in latest or now_s - latest[name].cell_time_s > _FRESH_S for name in self._partners.names)

    def reason_to_stop(self, now_s: float) -> StepFailure | None:
        """Return why this arm must stop for a partner, outside a shared move.

        A partner's controlled stop always counts. Its failure or silence counts only while the arms are bound.
        """
        latest = self._partners.latest
        if self.bound and self._own_beat.failure is None:
            for name in self._partners.names:
                beat = latest.get(name)
                if beat and beat.failure:
                    return partner_stopped(beat)
                silent = now_s - beat.cell_time_s > GRANT_S if beat else now_s - self._began_s > SILENT_S
                if silent:
                    return partner_silent(name)
        for beat in latest.values():
            if beat.failure == "HELD":
                return partner_stopped(beat)
        return None

    def arrive(self, now_s: float, plan_s: float) -> None:
        """Come to the next barrier, after which a shared move of duration `plan_s` follows."""
        barrier = self._own_beat.meeting + 1
        self._announce(
            self._own_beat._replace(meeting=barrier, ready_s=now_s, plan_s=plan_s, start_s=None, brake_at_s=None)
        )
        self._phase = "at_barrier"

    def started(self, now_s: float) -> float | None:
        """Take the barrier's handshake one step further. Once it is over, return how long ago the move started."""
        for name in self._partners.names:
            self._require_alive(name, now_s)
        if self._was_left_behind():
            self._start_moving()
            return 0.0
        arrived = [beat for beat in self._partners.latest.values() if beat.meeting == self._own_beat.meeting]
        self._require_same_plan(arrived)
        offsets = self._partners.clock_offsets
        if offsets and not offsets.agreed(self._partners.names, now_s - self._began_s):
            return None
        if self._own_beat.robot == self._leader:
            self._lead_start(arrived, now_s)
        else:
            self._confirm_start(arrived, now_s)
        start_s = self._own_beat.start_s
        if start_s is None:
            return None
        if now_s > start_s - ANNOUNCE_S and self._granted_s() <= 0:
            raise ControlledStop("the other arms did not confirm the start in time; check the network")
        if now_s < start_s - 1e-9:
            return None
        self._start_moving()
        return max(now_s - start_s, 0.0)

    def moved_to(self, plan_s: float) -> tuple[float, StepFailure] | None:
        """Note progress on the shared move. If the arms must stop, return where to begin braking, and why."""
        self._progress_s = plan_s
        granted_s = self._granted_s()
        if failed := self._partners.first_failed():
            failure = partner_stopped(failed)
        elif granted_s - plan_s < ANNOUNCE_S:
            failure = partner_silent(min(self._partners.names, key=self._grant_s))
        else:
            return None
        return self.fail(failure.kind, granted_s), failure

    def fail(self, kind: StopKind, brake_at_s: float | None = None, announced: bool = True) -> float:
        """Tell the partners that this arm stops. Return the plan time at which braking begins.

        Partners that cannot be told will run to the last grant that they had, so unless `announced` this arm must too.
        """
        own_beat = self._own_beat
        moving = self._phase == "moving"
        if brake_at_s is None:
            brake_at_s = self._progress_s + ANNOUNCE_S
        if not announced:
            brake_at_s = own_beat.brake_at_s or brake_at_s
        if own_beat.failure is None:  # An arm that has not started takes its grant back.
            self._announce(own_beat._replace(failure=kind, brake_at_s=brake_at_s if moving else 0.0))
        elif moving and own_beat.brake_at_s is not None and brake_at_s < own_beat.brake_at_s:
            self._announce(own_beat._replace(brake_at_s=brake_at_s))
        return self._own_beat.brake_at_s or 0.0

    def leave(self) -> None:
        """End the shared move. A partner that is a little behind may finish it."""
        if self._own_beat.failure is None:
            self._announce(
                self._own_beat._replace(brake_at_s=self._own_beat.plan_s + GRANT_S, passed=self._own_beat.meeting)
            )
        self._phase = "alone"

    def _lead_start(self, arrived: list[Beat], now_s: float) -> None:
        """Name the start once every arm is ready, and grant it once every follower has."""
        own_beat = self._own_beat
        if own_beat.start_s is None:
            if len(arrived) == len(self._partners.names):
                last_ready_s = max(beat.ready_s for beat in (own_beat, *arrived))
                # If that news was slow, the three messages that must still pass may be slow too.
                late_s = max(now_s - last_ready_s - _FRESH_S - BEAT_S, 0.0)
                self._announce(own_beat._replace(start_s=last_ready_s + START_LEAD_S + _SLOW_LINK_FACTOR * late_s))
        elif own_beat.brake_at_s is None and self._granted_s() > 0:
            self._announce(own_beat._replace(brake_at_s=_FIRST_GRANT_S))

    def _confirm_start(self, arrived: list[Beat], now_s: float) -> None:
        """Accept the leader's start and grant it, if there is still time to tell the others."""
        start_s = next((beat.start_s for beat in arrived if beat.robot == self._leader), None)
        if self._own_beat.start_s is None and start_s is not None and now_s < start_s - ANNOUNCE_S:
            self._announce(self._own_beat._replace(start_s=start_s, brake_at_s=_FIRST_GRANT_S))

    def _was_left_behind(self) -> bool:
        """Whether a partner got through this barrier and its move before a controlled stop reached it."""
        own_beat = self._own_beat
        if own_beat.meeting != self._resumed_at_barrier or own_beat.plan_s >= _APART_S:
            return False
        return any(beat.passed >= own_beat.meeting for beat in self._partners.latest.values())

    def _require_same_plan(self, arrived: list[Beat]) -> None:
        apart_s = max((abs(beat.plan_s - self._own_beat.plan_s) for beat in arrived), default=0.0)
        if self._own_beat.meeting == self._resumed_at_barrier:
            if apart_s > _APART_S:
                raise StepFailure("the arms stopped too far apart on their path to go on; look at them, then reset")
        elif apart_s > _SAME_PLAN_S:
            raise StepFailure("the arms' plans differ; give every agent the same cell file and release")

    def _require_alive(self, name: str, now_s: float) -> None:
        beat = self._partners.latest.get(name)
        if beat is not None and beat.failure:
            raise partner_stopped(beat)
        deadline_s = beat.cell_time_s + SILENT_S if beat else self._began_s + FIRST_BEAT_S
        if now_s > deadline_s:
            raise partner_silent(name)

    def _start_moving(self) -> None:
        self._phase = "moving"
        self._progress_s = 0.0

    def _announce(self, own_beat: Beat) -> None:
        """Change what this arm tells the others, and have that sent on this tick."""
        self._own_beat = own_beat
        self._own_beat_changed = True

    def _grant_s(self, name: str) -> float:
        return self._partners.grant_s(name, self._own_beat.meeting)

    def _granted_s(self) -> float:
        """Return how far every partner lets this arm go."""
        return min(map(self._grant_s, self._partners.names))
