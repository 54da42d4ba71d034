"""A plan is a checked job: for each step, which robots may run it and what it needs. The journal keeps it as JSON.

Where a field has an alias, that is its key in the journal.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, Literal

from pydantic import ConfigDict, Field

from orchestrator.model.keys import Resource
from orchestrator.model.names import StoredResource, StoredStepNumber
from tasks.core.records import Record
from tasks.jobs.step import Step
from tasks.protocol.messages import StepAssignment
from tasks.world.scene import Scene


class StoredRecord(Record):
    """A record whose fields are stored under their aliases, so that a field can be renamed and its key stay."""

    model_config = ConfigDict(validate_by_name=True, serialize_by_alias=True)


class Timing(StoredRecord):
    """How long a faultless attempt takes, as planned. In a `repeat`, this is the mean of the rounds."""

    total_s: float = 0.0
    fetch_s: float | None = None  # Until the part is in hand, if it must be fetched.
    mating_s: float = 0.0


class Option(StoredRecord):
    """One choice of robots for a step, with all that follows from that choice."""

    assignment: Annotated[StepAssignment, Field(alias="errand")]
    uses: tuple[StoredResource, ...]
    recovery: "tuple[Node, ...]" = ()  # Runs once the attempts are used up. Its resources are among `uses`.
    changes: Scene = Scene.empty()  # What it does to the parts, if it goes well.
    timing: Timing = Timing()
    # Set for a plug-in skill that names robots in its own keys, which nobody can read once it has been uninstalled.
    plugin_robots: tuple[str, ...] = ()

    @property
    def step(self) -> Step:
        return self.assignment.step

    @property
    def robots(self) -> tuple[str, ...]:
        """The robots that run it, the leader first."""
        return self.plugin_robots or self.step.robots


class Node(StoredRecord):
    """One step of a plan: a skill, a group of steps, a wait or a signal."""

    number: StoredStepNumber
    kind: Literal["skill", "sequence", "parallel", "repeat", "wait", "signal"]
    after: tuple[StoredStepNumber, ...] = ()

    # The reservations that the check has worked out. Each is acquired before a step, and released after that step or
    # after a later one of the same sequence.
    acquire: Annotated[tuple[StoredResource, ...], Field(alias="take")] = ()
    release: Annotated[tuple[StoredResource, ...], Field(alias="give")] = ()
    # The reservations that the job file asks for with `hold`. They last for just this step.
    reserve: Annotated[tuple[StoredResource, ...], Field(alias="hold")] = ()

    children: "tuple[Node, ...]" = ()  # Of a group.
    times: int = 1  # Of a repeat.
    signal: str = ""  # Of a wait or a signal.
    fresh: bool = False  # A wait first discards the pending signals of its name.

    # The rest are a skill's.
    options: tuple[Option, ...] = ()  # The likeliest first.
    retries: int = 0  # Further attempts after MATFAIL.
    reschedules: int = 0  # Further attempts after OBJFAIL.
    asks_person: bool = False  # Once those are used up, a person says how the job goes on.

    def walk(self, recoveries: bool = True) -> "Iterator[Node]":
        """Yield this step and every step inside it, with or without those that run only after a failure."""
        yield self
        for child in self.children:
            yield from child.walk(recoveries)
        if recoveries:
            for option in self.options:
                for node in option.recovery:
                    yield from node.walk()

    @property
    def resources(self) -> set[Resource]:
        """All that this step, and the steps inside it, may need."""
        resources: set[Resource] = set()
        for node in self.walk():
            resources.update(node.acquire, node.reserve, *(option.uses for option in node.options))
        return resources


class Footprint(StoredRecord):
    """What the queue must know of a job to order it among the others."""

    priority: int = 0
    needs: tuple[StoredResource, ...] = ()  # Its resources, and the signals that it sends or waits for.
    alters: tuple[StoredResource, ...] = ()  # Those that it leaves changed when it ends.
    end: Scene = Scene.empty()  # How it leaves the parts and arms that it uses.

    def conflicts_with(self, other: "Footprint") -> bool:
        """Whether one of two jobs alters something that the other needs, so that they must run in order."""
        return not (set(self.alters).isdisjoint(other.needs) and set(self.needs).isdisjoint(other.alters))


class Plan(StoredRecord):
    """A job that has passed the check."""

    name: str
    steps: tuple[Node, ...]
    footprint: Footprint = Footprint()

    def walk(self, recoveries: bool = True) -> Iterator[Node]:
        """Yield every step in the file's order, with or without those that run only after a failure."""
        for step in self.steps:
            yield from step.walk(recoveries)

    @cached_property
    def resources(self) -> frozenset[Resource]:
        """All that the job may ever need."""
        return frozenset[Resource]().union(*(step.resources for step in self.steps))

    @property
    def signals(self) -> set[Resource]:
        """The signals that it sends or waits for."""
        return {Resource(node.signal, "signal") for node in self.walk() if node.signal}
