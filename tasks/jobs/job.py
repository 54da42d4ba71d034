"""Job files: what to do with the parts, in what order, and what to do when that fails."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import (
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    ModelWrapValidatorHandler,
    Tag,
    ValidationError,
    ValidationInfo,
    model_validator,
)
from pydantic.json_schema import SkipJsonSchema

from tasks.core.errors import InputError, Problem, suggest
from tasks.core.units import Duration
from tasks.jobs.registry import installed, registered
from tasks.jobs.skill import STEP_ROBOT, Skill, Traits
from tasks.loading.documents import Document
from tasks.loading.fields import Count, FixtureName, Format, Name, RobotName, Spec, refers_to
from tasks.loading.yaml_text import Location
from tasks.world.cell import Cell

MAX_RETRIES = 20
MAX_REPEATS = 1_000_000
Priority = Annotated[int, Field(strict=True, ge=-100, le=100)]
_Tries = Annotated[Count, Field(le=MAX_RETRIES)]


class Wait(Spec):
    signal: Name


class SetAside(Spec):
    set_aside: FixtureName


def _policy_word(word: str) -> str:
    if word.lower() not in ("fail", "skip", "wait"):
        raise ValueError("give fail, skip, wait, {set_aside: FIXTURE} or a list of steps; 'retries' tries again")
    return word.lower()


def _policy_form(written: object) -> str:
    return "[word]" if isinstance(written, str) else "[steps]" if isinstance(written, list | tuple) else "[keys]"


class Repeat(Spec):
    times: Annotated[Count, Field(ge=1, le=MAX_REPEATS)]
    steps: "tuple[Step, ...]" = Field(min_length=1)


GROUPS = ("sequence", "parallel", "repeat")
SIGNALS = ("wait", "signal")
_FOR_SKILLS = ("robot", "zones", "timeout", "retries", "reschedules", "on_failure")


class Unavailable(Skill):
    """Stands for a stored step's skill that cannot be loaded here, and keeps its parameters as they were."""

    model_config = ConfigDict(extra="allow")


def _validated_skill(keyword: str, written: Any, context: Any) -> Skill:
    problem: Any = {"type": "extra_forbidden"}
    try:
        if keyword in installed():
            return registered(keyword).parameters.validate_python({} if written is None else written, context=context)
    except ValidationError:
        if context:
            raise
    except ValueError as error:
        problem = {"type": "value_error", "ctx": {"error": error}}
    if context or not isinstance(written, dict):
        raise ValidationError.from_exception_data(keyword, [problem | {"loc": (), "input": written}])
    return Unavailable.model_validate(written)


def _details(error: ValidationError) -> list[dict[str, Any]]:
    return [dict(each) for each in error.errors()]


def _annotation(keyword: str) -> Any:
    return registered(keyword).annotation


class Step(Spec):
    """One skill with its options, or one group of steps."""

    model_config = ConfigDict(extra="allow")  # A skill is any key that a package has registered.

    sequence: "Annotated[tuple[Step, ...], Field(min_length=1)] | None" = None
    parallel: "Annotated[tuple[Step, ...], Field(min_length=1)] | None" = None
    repeat: Repeat | None = None
    wait: Wait | None = None
    signal: Name | None = None

    name: Name | None = None
    after: tuple[Name, ...] = ()
    hold: tuple[Annotated[str, refers_to("robot", "zone", "fixture", "part")], ...] = ()

    robot: RobotName | None = None
    zones: tuple[Annotated[str, refers_to("zone")], ...] = ()
    timeout: Duration | None = None
    retries: _Tries = 0
    reschedules: _Tries | None = None
    on_failure: "_Policy" = "fail"
    supported_by: SkipJsonSchema[str | None] = None  # The check fills this in.

    @model_validator(mode="wrap")
    @classmethod
    def _with_its_skill(cls, written: Any, handler: ModelWrapValidatorHandler[Self], info: ValidationInfo) -> Self:
        """Stored steps have no context. They must open even if their skill has since been uninstalled."""
        if not isinstance(written, dict):
            return handler(written)
        own = {key: value for key, value in written.items() if key in cls.model_fields}
        errors: list[Any] = [{"type": "extra_forbidden", "loc": ("supported_by",), "input": None}] * bool(
            info.context and own.pop("supported_by", None)
        )
        for key in (key for key in written if key not in cls.model_fields):
            try:
                own[key] = _validated_skill(key, written[key], info.context)
            except ValidationError as error:
                errors += [each | {"loc": (key, *each["loc"])} for each in _details(error)]
        try:
            step = handler(own)
        except ValidationError as error:
            errors += [each for each in _details(error) if each["loc"] or not errors]
        if errors:
            raise ValidationError.from_exception_data(cls.__name__, errors)
        return step

    @classmethod
    def registered_keys(cls) -> dict[str, Callable[[], Any]]:
        """The further keys that it takes, each with a way to get its type."""
        return {keyword: partial(_annotation, keyword) for keyword in installed()}

    @model_validator(mode="after")
    def _consistent(self, info: ValidationInfo) -> Self:
        if self.keyword in GROUPS + SIGNALS:
            self._refuse_keys_of_skills()
        elif not isinstance(self.skill, Unavailable):
            self._require_robot(info)
            self._refuse_keys_against_traits()
        return self

    def _refuse_keys_of_skills(self) -> None:
        for key in _FOR_SKILLS:
            if getattr(self, key) != Step.model_fields[key].default:
                remedy = "put it on the steps inside" if self.children else "remove it"
                raise ValueError(f"'{key}' goes with a skill, not with '{self.keyword}'; {remedy}")

    def _require_robot(self, info: ValidationInfo) -> None:
        """A robot can be chosen for a step only by where its part is, or if the cell has no other."""
        several_robots = info.context and len(info.context["names"]["robot"]) > 1
        if several_robots and self.traits.takes_robot and not (self.part or self.robot):
            raise ValueError(f"say which robot is to move, with 'robot: NAME' beside '{self.keyword}'")

    def _refuse_keys_against_traits(self) -> None:
        traits = self.traits
        if isinstance(self.on_failure, SetAside) and not (traits.can_set_aside and self.part):
            raise ValueError(
                f"'set_aside' goes with a skill in which one arm delivers a part, and '{self.keyword}' is none; "
                "use another 'on_failure'"
            )
        if self.robot and not traits.takes_robot:
            raise ValueError(f"'{self.keyword}' names its robots in its own keys; remove 'robot'")
        if self.robot in traits.named_robots:
            raise ValueError(f"{self.robot} cannot be its own partner; name another as the step's 'robot'")
        if len(set(traits.robots)) < len(traits.robots):
            raise ValueError(f"'{self.keyword}' names a robot twice; name each once")
        if self.timeout and traits.timeout_s is None:
            raise ValueError(f"'{self.keyword}' has nothing that a 'timeout' could bound; remove it here")

    @property
    def keyword(self) -> str:
        if not (given := [*(self.model_extra or ()), *(key for key in GROUPS + SIGNALS if getattr(self, key))]):
            raise ValueError(f"give one of {', '.join([*installed(), *GROUPS, *SIGNALS])}")
        if len(given) > 1:
            raise ValueError(f"'{given[0]}' and '{given[1]}' exclude each other; keep one")
        return given[0]

    @property
    def skill(self) -> Skill:
        skill: Skill = (self.model_extra or {})[self.keyword]
        return skill

    @property
    def traits(self) -> Traits:
        """The traits of its skill. A group, a wait or a signal has the default ones."""
        return self.skill.traits if self.model_extra else Traits()

    @property
    def children(self) -> "tuple[Step, ...]":
        return self.repeat.steps if self.repeat else self.sequence or self.parallel or ()

    @property
    def failure_branch(self) -> "tuple[Step, ...]":
        return self.on_failure if isinstance(self.on_failure, tuple) else ()

    @property
    def robots(self) -> tuple[str, ...]:
        """The arms that run this step, the leader first. It is empty until the step's own robot has been chosen."""
        traits = self.traits
        if traits.takes_robot and self.robot is None:
            return ()
        arms = [self.robot if robot is STEP_ROBOT else robot for robot in traits.robots]
        return tuple(arm for arm in (*arms, self.supported_by) if arm)

    @property
    def part(self) -> str | None:
        """The part that this step moves."""
        return getattr(self.skill, "part", None)

    @property
    def summary(self) -> str:
        return self.skill.summary


_Policy: TypeAlias = Annotated[
    Annotated[Literal["fail", "skip", "wait"], BeforeValidator(_policy_word), Tag("[word]")]
    | Annotated[SetAside, Tag("[keys]")]
    | Annotated[tuple[Step, ...], Field(min_length=1), Tag("[steps]")],
    Discriminator(_policy_form),
]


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
    return ((f"{parent}.{i}".lstrip("."), step) for i, step in enumerate(steps, 1))


def _walk(steps: tuple[Step, ...], parent: str, location: Location) -> Iterator[tuple[str, Step, Location]]:
    for index, (number, step) in enumerate(numbered(steps, parent)):
        yield number, step, (*location, index)
        inside = ("repeat", "steps") if step.repeat else (step.keyword,)
        yield from _walk(step.children, number, (*location, index, *inside))
        yield from _walk(step.failure_branch, number, (*location, index, "on_failure"))


def load_job(document: Document, cell: Cell) -> Job:
    data: Any = document.data
    if isinstance(data, dict) and "robots" in data and "steps" not in data:
        raise InputError(Problem("this is a cell file; give a job file here", document.file))
    job = document.validate(Job, {"names": cell.names})
    if problems := list(dict.fromkeys(_misplaced(job, document, cell))):
        raise InputError(*problems)
    return job


def _misplaced(job: Job, document: Document, cell: Cell) -> Iterator[Problem]:
    """`after` may name only what comes earlier in the file, so no job can wait for itself that way."""
    named: dict[str, str] = {}
    # For each step, the innermost repeat or failure branch that it is in. Steps there run as often as each other.
    scopes = {}
    inner = {"": ""}
    for number, step, location in job.walk():
        scopes[number] = inner[number.rpartition(".")[0]]
        inner[number] = number if step.repeat or step.failure_branch else scopes[number]
        for name in step.after:
            if name not in named:
                message = f"no step before this one is named '{name}'; {suggest(name, named)}"
            elif number.startswith(f"{named[name]}."):
                message = f"this step is inside '{name}', so it cannot come after it; name another"
            elif scopes[named[name]] != scopes[number]:
                message = f"'{name}' is in another 'repeat' or 'on_failure' than this step; name one beside it"
            else:
                continue
            yield document.problem((*location, "after"), message)
        for name in step.hold:
            if name in cell.feeders:
                yield document.problem((*location, "hold"), f"{name} is a feeder, which all jobs share; remove it")
        if step.name:
            named[step.name] = number
