"""The jobs that are not over, and which of them may enter the live net. No operation grows with the queue's length."""

import heapq
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from orchestrator.model.keys import Resource
from orchestrator.model.plan import Footprint

MAX_QUEUED = 100_000
MAX_LIVE = 1000
_LEAST_LIVE_IN_LANE = 2
# Jobs that use signals may be waiting for those behind them, so their lane has far more room in the net.
_LIVE_IN_SIGNALLING_LANE = 100


class _Lane(NamedTuple):
    """Stands for the jobs of one priority that need the same robots, zones and signals.

    They all wait for the same things, so a few of them in the net keep the cell as busy as all would.
    """

    priority: int
    resources: frozenset[Resource]

    @staticmethod
    def of(footprint: Footprint) -> "_Lane":
        resources = (resource for resource in footprint.needs if resource.kind in ("robot", "zone", "signal"))
        return _Lane(footprint.priority, frozenset(resources))

    @property
    def room(self) -> int:
        """How many of its jobs may be in the net at once."""
        kinds = [resource.kind for resource in self.resources]
        if "signal" in kinds:
            return _LIVE_IN_SIGNALLING_LANE
        return max(_LEAST_LIVE_IN_LANE, kinds.count("robot"))


class QueuedJob(NamedTuple):
    """A job's number and id. These sort by age."""

    number: int
    job: str


@dataclass(eq=False, slots=True)
class _Entry:
    job: str
    number: int
    footprint: Footprint
    lane: _Lane
    waits_for: "set[_Entry]" = field(default_factory=set)
    followers: "list[_Entry]" = field(default_factory=list)  # Those that wait for this one.
    live: bool = False  # It is in the net.
    withdrawn: bool = False  # It is over, but may still link the jobs before it with those behind it.


class Queue:
    """Keeps jobs in order where they depend on each other, and lets all others pass.

    A job was checked against the cell as the jobs before it will leave it. So it waits for each earlier job that alters
    what it needs, or that needs what it alters.
    """

    def __init__(self) -> None:
        self._entries: dict[str, _Entry] = {}
        self._last_to_alter: dict[Resource, _Entry] = {}
        self._users_since_altered: dict[Resource, set[_Entry]] = {}
        self._ready: dict[_Lane, list[QueuedJob]] = {}  # For each lane, a heap of the jobs that wait for no other.
        self._live: Counter[_Lane] = Counter()
        self._lanes_to_check: set[_Lane] = set()  # Those that may have both room and a job that is ready.

    def __len__(self) -> int:
        return len(self._entries)

    def footprints(self) -> list[Footprint]:
        """Return the footprints of the jobs that are not over, the oldest first."""
        return [entry.footprint for entry in self._entries.values() if not entry.withdrawn]

    def waiting(self) -> list[str]:
        """Return the jobs that have not yet entered the net."""
        return [job for job, entry in self._entries.items() if not entry.live and not entry.withdrawn]

    def is_needed(self, resource: Resource) -> bool:
        """Whether a job that is not over needs this resource, or uses this signal."""
        return resource in self._last_to_alter or bool(self._users_since_altered.get(resource))

    def ahead_of(self, job: str) -> str | None:
        """Return a job that must end before this one starts, if there is one."""
        entry = self._entries[job]
        while entry.waits_for and (entry.job == job or entry.withdrawn):
            entry = min(entry.waits_for, key=lambda earlier: earlier.number)
        return None if entry.job == job else entry.job

    def add(self, job: str, number: int, footprint: Footprint, live: bool = False) -> None:
        """Add a job behind all others. After a restart, it may be `live` in the net already."""
        entry = _Entry(job, number, footprint, _Lane.of(footprint), live=live)
        self._entries[job] = entry
        for resource in footprint.needs:
            if resource in self._last_to_alter:
                entry.waits_for.add(self._last_to_alter[resource])
            if resource in footprint.alters:
                entry.waits_for |= self._users_since_altered.pop(resource, set())
                self._last_to_alter[resource] = entry
            else:
                self._users_since_altered.setdefault(resource, set()).add(entry)
        for earlier in entry.waits_for:
            earlier.followers.append(entry)
        if live:
            self._live[entry.lane] += 1
        elif not entry.waits_for:
            self._make_ready(entry)

    def admit(self, paused_jobs: Callable[[], set[str]]) -> QueuedJob | None:
        """Return the next job to enter the net, and count it as live. Live jobs that are paused take no room."""
        while self._lanes_to_check and self._live.total() < MAX_LIVE:
            lane = min(self._lanes_to_check, key=self._rank)
            paused = sum(self._entries[job].lane == lane for job in paused_jobs())
            if lane not in self._ready or self._live[lane] - paused >= lane.room:
                self._lanes_to_check.remove(lane)
                continue
            oldest = heapq.heappop(self._ready[lane])
            if not self._ready[lane]:
                del self._ready[lane]
            if oldest.job in self._entries:  # Otherwise it was cancelled while it waited.
                self._entries[oldest.job].live = True
                self._live[lane] += 1
                return oldest
        return None

    def note_paused(self, job: str) -> None:
        """Let the next `admit` look at this job's lane, in which its pause may have made room."""
        self._lanes_to_check.add(self._entries[job].lane)

    def remove(self, job: str) -> None:
        """Take out a job that is over. If it was waiting for others, it stays as a link until they are over too."""
        entry = self._entries[job]
        entry.withdrawn = True
        leaving = [entry] if entry.live or not entry.waits_for else []
        while leaving:
            entry = leaving.pop()
            self._forget(entry)
            for follower in entry.followers:
                follower.waits_for.discard(entry)
                if follower.waits_for or follower.live:
                    continue
                if follower.withdrawn:
                    leaving.append(follower)
                else:
                    self._make_ready(follower)

    def _rank(self, lane: _Lane) -> tuple[int, int]:
        """Lanes are served by priority, and then by the age of their oldest job that is ready."""
        oldest_number = self._ready[lane][0].number if lane in self._ready else 0
        return -lane.priority, oldest_number

    def _forget(self, entry: _Entry) -> None:
        del self._entries[entry.job]
        if entry.live:
            self._live -= Counter([entry.lane])  # This also drops a lane whose count reaches zero.
        self._lanes_to_check.add(entry.lane)
        for resource in entry.footprint.needs:
            self._users_since_altered.get(resource, set()).discard(entry)
            if self._last_to_alter.get(resource) is entry:
                del self._last_to_alter[resource]

    def _make_ready(self, entry: _Entry) -> None:
        heapq.heappush(self._ready.setdefault(entry.lane, []), QueuedJob(entry.number, entry.job))
        self._lanes_to_check.add(entry.lane)
