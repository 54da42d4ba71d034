"""Job files: what to do with the parts, in what order, and what to do when that fails."""

from collections.abc import Iterator
from typing import Annotated, Any

from pydantic import (
    Field,
)

from tasks.core.errors import InputError, Problem, suggest
from tasks.jobs.step import Step
from tasks.loading.documents import Document
from tasks.loading.fields import Format, Name, Spec
from tasks.loading.yaml_text import Location
from tasks.world.cell import Cell

Priority = Annotated[int, Field(strict=True, ge=-100, le=100)]


class Job(Spec):
    """A job with its parameters and sub-tasks written out. See `tasks.jobs.expansion`."""

    format: Format
    name: Name
    priority: Priority = 0
    steps: tuple[Step, ...] = Field(min_length=1)

    def walk(self) -> Iterator[tuple[str, Step, Location]]:
        """Yield each step with its number and its place in the file. "2.1" is the first step inside the second."""
        return _walk(self.steps, "", ("steps",))


def numbered(steps: tuple[Step, ...], parent: str) -> Iterator[tuple[str, Step]]:
    """Yield each step with its number, given the number of the step that they are in."""
    return ((f"{parent}.{i}".lstrip("."), step) for i, step in enumerate(steps, 1))


def _walk(steps: tuple[Step, ...], parent: str, location: Location) -> Iterator[tuple[str, Step, Location]]:
    for index, (number, step) in enumerate(numbered(steps, parent)):
        yield number, step, (*location, index)
        inside = ("repeat", "steps") if step.repeat else (step.keyword,)
        yield from _walk(step.children, number, (*location, index, *inside))
        yield from _walk(step.failure_branch, number, (*location, index, "on_failure"))


def load_job(document: Document, cell: Cell) -> Job:
    """Validate an expanded job file against a cell."""
    data: Any = document.data
    if isinstance(data, dict) and "robots" in data and "steps" not in data:
        raise InputError(Problem("this is a cell file; give a job file here", document.file))
    job = document.validate(Job, {"names": cell.names})
    if problems := list(dict.fromkeys(_bad_references(job, document, cell))):
        raise InputError(*problems)
    return job


def _bad_references(job: Job, document: Document, cell: Cell) -> Iterator[Problem]:
    """Yield a problem for each `after` or `hold` that names something which it may not.

    `after` may name only a step that comes earlier in the file, so no job can wait for itself that way. That step
    must also be in the same `repeat` or failure branch, so that the two run equally often.
    """
    number_of: dict[str, str] = {}
    scope_of: dict[str, str] = {}  # By step: the number of the innermost repeat or failure branch that it is in.
    scope_inside = {"": ""}  # By step: the scope of its children.
    for number, step, location in job.walk():
        parent = number.rpartition(".")[0]
        scope_of[number] = scope_inside[parent]
        scope_inside[number] = number if step.repeat or step.failure_branch else scope_of[number]
        for name in step.after:
            if name not in number_of:
                message = f"no step before this one is named '{name}'; {suggest(name, number_of)}"
            elif number.startswith(f"{number_of[name]}."):
                message = f"this step is inside '{name}', so it cannot come after it; name another"
            elif scope_of[number_of[name]] != scope_of[number]:
                message = f"'{name}' is in another 'repeat' or 'on_failure' than this step; name one beside it"
            else:
                continue
            yield document.problem((*location, "after"), message)
        for name in step.hold:
            if name in cell.feeders:
                yield document.problem((*location, "hold"), f"{name} is a feeder, which all jobs share; remove it")
        if step.name:
            number_of[step.name] = number
