"""The edge at which typed keys become text, and at which stored text becomes keys again.

Journals, status messages and exported nets carry this text, so it never changes between releases. No other module
builds such a name or takes one apart. The names in cell and job files cannot contain `.`, `:`, `/` or `+`.
"""

import functools
import itertools
from collections.abc import Callable
from typing import Annotated, Any, TypeVar, cast, get_args

from pydantic import GetPydanticSchema
from pydantic_core import core_schema

from orchestrator.model import keys
from orchestrator.model.keys import CellMarking, Place, Resource, Site, StepNumber
from orchestrator.nets.net import Marking, Net, map_marking
from tasks.core.errors import FAILURES
from tasks.protocol.messages import ROBOT_STATES

_Word = TypeVar("_Word")

# The whole marking is written out after every event, and most of its places are those of the event before.
_CACHED_NAMES = 16_384


def job_id(name: str, number: int) -> str:
    """Return the id of the job that was submitted with this number."""
    return f"{name}-{number}"


def command_id(journal: str, serial: int) -> str:
    return f"{journal}-{serial}"


def is_command_of(journal: str, command: str) -> bool:
    """Whether a command's id is one that the journal with this id has given out."""
    return command.startswith(journal)


def step_text(number: StepNumber) -> str:
    """Return a step's number as users see it, such as "2.1"."""
    return ".".join(map(str, number))


def parse_step(text: str) -> StepNumber:
    return StepNumber(map(int, text.split("."))) if text else keys.WHOLE_JOB


def resource_text(resource: Resource) -> str:
    return f"{resource.kind}.{resource.name}"


def parse_resource(text: str) -> Resource:
    kind, name = text.split(".")
    return _resource(kind, name)


def user_name(place: Place) -> str:
    """Return what a message to the user calls the resource whose token belongs in this place."""
    resource = keys.resource_at(place)
    if resource is None:
        return place_text(place)
    if resource == keys.OPEN_SPACE:
        return "the space outside the zones"
    return f"the signal {resource.name}" if resource.kind == "signal" else resource.name


def transition_name(owner: Site | str | None, *words: str | int | Resource) -> str:
    """Name a transition of a step, of a job (given by its id), or of the cell (None). No name is ever parsed."""
    action = ".".join(resource_text(word) if isinstance(word, Resource) else str(word) for word in words)
    if isinstance(owner, Site):
        return f"{owner.job}:{_site_text(owner)}.{action}"
    return f"{owner or 'cell'}:{action}"


def reset_name(robot: str, failure: str) -> str:
    """Name the transition that puts a failed robot back to work."""
    return f"{robot}.reset.{failure}"


def release_name(kept: keys.KeptZone) -> str:
    """Name the transition by which a robot gives back a zone that it kept."""
    return f"{kept.robot}.release.{resource_text(kept.zone)}"


@functools.lru_cache(_CACHED_NAMES)
def place_text(place: Place) -> str:
    """Return a place's name, as docs/scheduling.md lists it."""
    match place:
        case Resource():
            return resource_text(place)
        case keys.RobotPlace(robot, state):
            return f"robot.{robot}.{state}"
        case keys.KeptZone(robot, zone):
            return f"robot.{robot}.keeps.{resource_text(zone)}"
        case keys.CellPlace(role):
            return f"cell.{role}"
        case keys.JobPlace(job, role):
            return f"{job}:{role}"
        case keys.JobOrder(job, later_job):
            return f"{job}:before.{later_job}"
    return f"{place.site.job}:{_site_text(place.site)}.{_text_after_site(place)}"


def marking_text(marking: CellMarking) -> Marking[str]:
    return map_marking(marking, place_text)


def net_text(net: Net[Place]) -> Net[str]:
    """Return a cell's net in the form in which it is drawn and exported."""
    return net.map_places(place_text)


def ends_in_capitals(place: Place) -> bool:
    """Whether the last word of a place's name is in capitals, as those of the robots' states are."""
    return place_text(place).rpartition(".")[2].isupper()


def ends_like_counter(place: Place) -> bool:
    """Whether a job's place has a name that ends as those of its counters do."""
    return isinstance(place, keys.SitePlace) and place_text(place).endswith((".left", ".used"))


def _site_text(site: Site) -> str:
    text = step_text(site.step)
    if site.robots:
        text += "." + "+".join(site.robots)
    return f"{_site_text(site.recovery_of)}/{text}" if site.recovery_of else text


def _text_after_site(place: keys.SitePlace) -> str:
    match place:
        case keys.StepPlace(_, role):
            return role
        case keys.StepOrder(_, later_step):
            return f"before.{step_text(later_step)}"
        case keys.Releasing(_, released):
            return f"giving.{released}"
        case keys.FailedAttempt(_, kind, undecided):
            return f"{kind}.undecided" if undecided else kind
        case keys.CounterPlace(_, counted, side):
            return side if counted == "rounds" else f"{counted}.{side}"
        case keys.Reservation(_, resource, status):
            text = f"has.{resource_text(resource)}"
            return text if status == "has" else f"{text}.{status}"


def parse_place(text: str) -> Place:
    """Return the place that has this name. Raises ValueError if there can be none."""
    job, _, name = text.rpartition(":")
    if not job:
        return _parse_cell_place(name)
    match name.split("."):
        case [role]:
            return keys.JobPlace(job, _one_of(get_args(keys.JobRole), role))
        case ["before", later_job]:
            return keys.JobOrder(job, later_job)
    *failed_steps, last = name.split("/")
    recovery_of = None
    for failed_step in failed_steps:
        number, _, robots = failed_step.rpartition(".")
        recovery_of = Site(job, parse_step(number), tuple(robots.split("+")), recovery_of)
    words = last.split(".")
    step = StepNumber(map(int, itertools.takewhile(str.isdigit, words)))
    return _parse_site_place(Site(job, step, (), recovery_of), words[len(step) :])


def _parse_cell_place(text: str) -> Place:
    match text.split("."):
        case ["cell", "paused"]:
            return keys.CELL_PAUSED
        case ["robot", robot, "keeps", "zone", zone]:
            return keys.KeptZone(robot, Resource(zone, "zone"))
        case ["robot", robot, "waiting"]:
            return keys.RobotPlace(robot, "waiting")
        case ["robot", robot, state]:
            return keys.RobotPlace(robot, _one_of(ROBOT_STATES, state))
    return parse_resource(text)


def _parse_site_place(site: Site, words: list[str]) -> keys.SitePlace:
    """Parse what follows a step's number. A robot may be called "left" or "has", so the first word settles nothing."""
    match words:
        case ["left" | "used" as side]:
            return keys.CounterPlace(site, "rounds", cast(Any, side))
        case ["retries" | "reschedules" as counted, "left" | "used" as side]:
            return keys.CounterPlace(site, cast(Any, counted), cast(Any, side))
        case ["giving", released] if released.isdigit():
            return keys.Releasing(site, int(released))
        case ["before", first, *rest] if first.isdigit():
            return keys.StepOrder(site, StepNumber(map(int, [first, *rest])))
        case ["has", kind, name, *status] if kind in get_args(keys.ResourceKind):
            word = ".".join(status) or "has"
            return keys.Reservation(site, _resource(kind, name), _one_of(get_args(keys.ReservationStatus), word))
        case [failure] if failure in FAILURES:
            return keys.FailedAttempt(site, failure)
        case [failure, "undecided"]:
            return keys.FailedAttempt(site, _one_of(FAILURES, failure), undecided=True)
        case [role]:
            return keys.StepPlace(site, _one_of(get_args(keys.StepRole), role))
        case [robots, *rest] if not site.robots:
            return _parse_site_place(site._replace(robots=tuple(robots.split("+"))), rest)
    raise ValueError(f"no place of a step ends in '{'.'.join(words)}'")


def _resource(kind: str, name: str) -> Resource:
    return Resource(name, _one_of(get_args(keys.ResourceKind), kind))


def _one_of(words: tuple[_Word, ...], word: str) -> _Word:
    if word not in words:
        raise ValueError(f"'{word}' is none of {words}")
    return cast(_Word, word)


def _stored_as(text_schema: core_schema.CoreSchema, parse: Callable[[Any], Any], write: Callable[[Any], Any]) -> Any:
    """Return the annotation by which a record's field is a key in Python, and text in JSON."""
    from_text = core_schema.no_info_after_validator_function(parse, text_schema)
    to_text = core_schema.plain_serializer_function_ser_schema(write)
    schema = core_schema.json_or_python_schema(from_text, core_schema.any_schema(), serialization=to_text)
    return GetPydanticSchema(lambda _source, _handler: schema)


def _parse_marking(marking: Marking[str]) -> CellMarking:
    return map_marking(marking, parse_place)


_TEXT = core_schema.str_schema()
_COUNTS = core_schema.dict_schema(_TEXT, core_schema.int_schema())
StoredResource = Annotated[Resource, _stored_as(_TEXT, parse_resource, resource_text)]
StoredStepNumber = Annotated[StepNumber, _stored_as(_TEXT, parse_step, step_text)]
StoredMarking = Annotated[CellMarking, _stored_as(_COUNTS, _parse_marking, marking_text)]
