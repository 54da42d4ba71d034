"""The jobs that are not over, and which of them may enter the live net. No operation grows with its length."""

import heapq
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeAlias

from orchestrator.model.plan import Footprint

MAX_QUEUED = 100_000
MAX_LIVE = 1000
MAX_SIGNALLING = 100  # In one lane. These may be waiting for those behind them, so there is more room.
# Jobs of one priority that need the same robots, zones and signals. They wait for the same things, so a few
# of them in the net do for all.
_Lane: TypeAlias = tuple[int, frozenset[str]]


@dataclass(eq=False, slots=True)
class _Entry:
    job: str
    number: int
    footprint: Footprint
    lane: _Lane
    waits_for: "set[_Entry]" = field(default_factory=set)
    followers: "list[_Entry]" = field(default_factory=list)
    live: bool = False
    withdrawn: bool = False


class Queue:
    """A job was checked against the cell as those before it leave it. So it waits for each earlier job that alters
    what it needs, or that needs what it alters. All others may run in any order."""

    def __init__(self) -> None:
        self._entries: dict[str, _Entry] = {}
        self._last_to_alter: dict[str, _Entry] = {}
        self._users_since: dict[str, set[_Entry]] = {}
        self._lanes: dict[_Lane, list[tuple[int, str]]] = {}
        self._live: Counter[_Lane] = Counter()
        self._stirred: set[_Lane] = set()

    def __len__(self) -> int:
        return len(self._entries)

    def footprints(self) -> list[Footprint]:
        return [entry.footprint for entry in self._entries.values() if not entry.withdrawn]

    def waiting(self) -> list[str]:
        return [job for job, entry in self._entries.items() if not entry.live and not entry.withdrawn]

    def ahead_of(self, job: str) -> str | None:
        """Return a job that must end before this one starts, if there is one."""
        entry = self._entries[job]
        while entry.waits_for and (entry.job == job or entry.withdrawn):
            entry = min(entry.waits_for, key=lambda each: each.number)
        return None if entry.job == job else entry.job

    def add(self, job: str, number: int, footprint: Footprint, live: bool = False) -> None:
        kind = frozenset(each for each in footprint.needs if each.startswith(("robot.", "zone.", "signal.")))
        entry = self._entries[job] = _Entry(job, number, footprint, (footprint.priority, kind), live=live)
        for name in footprint.needs:
            if name in self._last_to_alter:
                entry.waits_for.add(self._last_to_alter[name])
            if name in footprint.alters:
                entry.waits_for |= self._users_since.pop(name, set())
                self._last_to_alter[name] = entry
            else:
                self._users_since.setdefault(name, set()).add(entry)
        for earlier in entry.waits_for:
            earlier.followers.append(entry)
        if live:
            self._live[entry.lane] += 1
        elif not entry.waits_for:
            self._line_up(entry)

    def admit(self, paused: Callable[[], set[str]]) -> tuple[str, int] | None:
        """Return the next job to enter the net, with its number. Live jobs that are paused take no room."""
        while self._stirred and self._live.total() < MAX_LIVE:
            lane = min(self._stirred, key=lambda each: (-each[0], self._lanes.get(each, [(0, "")])[0]))
            room = max(2, sum(each.startswith("robot.") for each in lane[1]))
            if any(each.startswith("signal.") for each in lane[1]):
                room = MAX_SIGNALLING
            room += sum(self._entries[job].lane == lane for job in paused())
            if lane not in self._lanes or self._live[lane] >= room:
                self._stirred.remove(lane)
                continue
            number, job = heapq.heappop(self._lanes[lane])
            if not self._lanes[lane]:
                del self._lanes[lane]
            if job in self._entries:
                self._entries[job].live = True
                self._live[lane] += 1
                return job, number
        return None

    def stir(self, job: str) -> None:
        self._stirred.add(self._entries[job].lane)

    def remove(self, job: str) -> None:
        """One that is withdrawn while it waits stays as a link, so that those behind it keep their order."""
        self._entries[job].withdrawn = True
        leaving = [self._entries[job]] if self._entries[job].live or not self._entries[job].waits_for else []
        while leaving:
            entry = leaving.pop()
            del self._entries[entry.job]
            self._live -= Counter([entry.lane] * entry.live)
            self._stirred.add(entry.lane)
            for name in entry.footprint.needs:
                self._users_since.get(name, set()).discard(entry)
                if self._last_to_alter.get(name) is entry:
                    del self._last_to_alter[name]
            for follower in entry.followers:
                follower.waits_for.discard(entry)
                if follower.waits_for or follower.live:
                    continue
                if follower.withdrawn:
                    leaving.append(follower)
                else:
                    self._line_up(follower)

    def _line_up(self, entry: _Entry) -> None:
        heapq.heappush(self._lanes.setdefault(entry.lane, []), (entry.number, entry.job))
        self._stirred.add(entry.lane)
