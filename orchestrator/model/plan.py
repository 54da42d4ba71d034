"""A checked job: for each step, who may run it and what it needs. This is what the journal keeps.

A resource is named by its place in the net: `robot.R`, `zone.Z`, `fixture.F`, `feeder.F`, `part.P` or `OPEN_SPACE`.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, Literal

from pydantic import AliasChoices, Field

from tasks.core.records import Record
from tasks.protocol.messages import StepAssignment
from tasks.world.scene import Scene

OPEN_SPACE = "space.open"  # Wherever two arms can reach, outside every zone.


def is_shared_within_job(resource: str) -> bool:
    """Whether a job's parallel steps may use it at once. The check has proved that they do not get in the way."""
    return resource.startswith(("fixture.", "part.", "space."))


class Timing(Record):
    """How long a faultless try takes, as planned. In a `repeat`, this is the mean of the rounds."""

    total_s: float = 0.0
    fetch_s: float | None = None  # Until the part is in hand, if it must be fetched.
    mating_s: float = 0.0


class Option(Record):
    """One way to run a step."""

    # Journals of format 1 may have this under the key "errand".
    assignment: Annotated[StepAssignment, Field(validation_alias=AliasChoices("assignment", "errand"))]
    uses: tuple[str, ...]
    recovery: "tuple[Node, ...]" = ()  # Runs once the tries are used up. Its resources are among `uses`.
    changes: Scene = Scene.empty()  # To the parts, if it goes well.
    timing: Timing = Timing()


class Node(Record):
    number: str
    kind: Literal["skill", "sequence", "parallel", "repeat", "wait", "signal"]
    after: tuple[str, ...] = ()  # Numbers of steps.
    # Taken before this step, and given back after it or after a later one of its sequence.
    take: tuple[str, ...] = ()
    give: tuple[str, ...] = ()
    hold: tuple[str, ...] = ()  # As the job file asks, for just this step.

    children: "tuple[Node, ...]" = ()
    times: int = 1
    signal: str = ""

    options: tuple[Option, ...] = ()
    retries: int = 0
    reschedules: int = 0
    asks_person: bool = False

    def walk(self) -> "Iterator[Node]":
        yield self
        for child in (*self.children, *(node for option in self.options for node in option.recovery)):
            yield from child.walk()

    @property
    def resources(self) -> set[str]:
        """All that it, and the steps inside it, may need."""
        return {
            each
            for node in self.walk()
            for each in (*node.take, *node.hold, *(used for option in node.options for used in option.uses))
        }


class Footprint(Record):
    """What the queue must know of a job."""

    priority: int = 0
    needs: tuple[str, ...] = ()  # Resources, places and signals.
    alters: tuple[str, ...] = ()  # Those that it leaves otherwise than it found them.
    end: Scene = Scene.empty()  # How it leaves all that it moves.


class Plan(Record):
    name: str
    steps: tuple[Node, ...]
    footprint: Footprint = Footprint()

    def walk(self) -> Iterator[Node]:
        return (node for step in self.steps for node in step.walk())

    @cached_property
    def resources(self) -> frozenset[str]:
        return frozenset[str]().union(*(step.resources for step in self.steps))
