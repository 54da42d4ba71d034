"""Carries an operator's `resume` to the arms that are in a controlled stop."""

import time
from collections.abc import Mapping
from typing import NamedTuple

from tasks.protocol.messages import DEAD_AFTER_WALL_S, Heartbeat, Release


class _Resume(NamedTuple):
    """One resume, for the arms of one step. It ends the stops that they were in when it came, and no later ones."""

    # The number of each arm's stop, which heartbeats call `hold`. It is None for an arm that is still coming to rest.
    stop_numbers: dict[str, int | None]
    round: int  # Tells this resume from any other.
    until_wall_s: float


class PendingResumes:
    """The resumes that are still being sent. The caller keeps each robot's latest heartbeat in `heartbeats`."""

    def __init__(self, heartbeats: Mapping[str, Heartbeat]) -> None:
        self._heartbeats = heartbeats
        self._resumes: list[_Resume] = []

    def add(self, groups: list[list[str]]) -> None:
        """Resume these groups of arms, in place of any earlier resume for them. The arms of a group go on together."""
        robots = {robot for group in groups for robot in group}
        self._resumes = [resume for resume in self._resumes if robots.isdisjoint(resume.stop_numbers)]
        for group in groups:
            stop_numbers = {robot: self._stop_number(robot) for robot in group}
            if any(number is not None for number in stop_numbers.values()):
                now_unix_us = time.time_ns() // 1000
                self._resumes.append(_Resume(stop_numbers, now_unix_us, time.monotonic() + DEAD_AFTER_WALL_S))

    def clear(self) -> None:
        self._resumes.clear()

    def due_releases(self) -> list[tuple[str, Release]]:
        """Return the message for each arm that is to go on. None of a group is sent until all of it is at rest."""
        self._resumes = [resume for resume in self._resumes if time.monotonic() < resume.until_wall_s]
        releases = []
        for resume in self._resumes:
            stop_numbers = resume.stop_numbers
            for robot, number in stop_numbers.items():
                if number is None:
                    stop_numbers[robot] = self._stop_number(robot)
            if None in stop_numbers.values():
                continue
            for robot, number in stop_numbers.items():
                if self._stop_number(robot) == number:
                    heartbeat = self._heartbeats[robot]
                    releases.append(
                        (robot, Release(session=heartbeat.session, hold=heartbeat.hold, round=resume.round))
                    )
        return releases

    def _stop_number(self, robot: str) -> int | None:
        heartbeat = self._heartbeats.get(robot)
        return heartbeat.hold if heartbeat and heartbeat.held else None
