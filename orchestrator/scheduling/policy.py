"""The interface of a dispatch policy, which decides what starts next when steps compete for resources.

A policy only chooses among the net's transitions. It changes no state of the cell, so whatever is proved of the net
is true under every policy.
"""

from collections.abc import Callable, Collection
from typing import NamedTuple, Protocol

from orchestrator.model.job_net import JobNet
from orchestrator.model.keys import CellMarking, CellTransition, Place


class Contender(NamedTuple):
    """A step that waits to go on. Its job is not paused, and its agents are ready, but it may still lack resources."""

    place: Place  # Identifies it for as long as it waits.
    job_net: JobNet
    priority: int  # Its job's.
    job_number: int  # Lower for an older job.
    transitions: list[CellTransition]  # Any one of these takes it on. A skill has one for each choice of robots.


class Choice(NamedTuple):
    """A transition that a policy wants fired."""

    job_net: JobNet
    transition: CellTransition


class Situation(NamedTuple):
    """All that a policy is told. It must change none of it."""

    contenders: list[Contender]
    marking: CellMarking
    returning: Collection[Place]  # The places that running steps will fill again with nobody's help.
    jobs_with_reservations: Collection[str]  # Paused jobs are left out.
    is_safe: Callable[[JobNet, CellTransition], bool]  # Whether every job could still finish after this firing.


class DispatchPolicy(Protocol):
    """Is asked after every event, and again after each of its choices has been fired."""

    def choose(self, situation: Situation) -> Choice | None:
        """Return a contender's transition that is enabled and safe, or None to wait for the next event."""
