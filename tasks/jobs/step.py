"""One step of a job: a skill with its options, or a group of steps."""

from collections.abc import Callable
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

from tasks.core.units import Duration
from tasks.jobs.registry import installed, registered
from tasks.jobs.skill import STEP_ROBOT, Skill, Traits
from tasks.loading.fields import Count, FixtureName, Name, RobotName, Spec, refers_to

MAX_RETRIES = 20
MAX_REPEATS = 1_000_000
_Tries = Annotated[Count, Field(le=MAX_RETRIES)]
GROUPS = ("sequence", "parallel", "repeat")
SIGNALS = ("wait", "signal")
# The keys that only a step with a skill may have.
_FOR_SKILLS = ("robot", "zones", "timeout", "retries", "reschedules", "on_failure")


class Wait(Spec):
    """Makes a step wait until a signal is sent."""

    signal: Name
    fresh: Annotated[bool, Field(strict=True)] = False  # Those of this name that were sent before it are discarded.


class SetAside(Spec):
    """An `on_failure` that puts the part on a fixture, and lets the job go on."""

    set_aside: FixtureName


def _policy_word(word: str) -> str:
    if word.lower() not in ("fail", "skip", "wait"):
        raise ValueError("give fail, skip, wait, {set_aside: FIXTURE} or a list of steps; 'retries' tries again")
    return word.lower()


def _policy_form(written: object) -> str:
    """Tell which of its three forms an `on_failure` is written in."""
    return "[word]" if isinstance(written, str) else "[steps]" if isinstance(written, list | tuple) else "[keys]"


class Repeat(Spec):
    """Runs its steps in order, a number of times."""

    times: Annotated[Count, Field(ge=1, le=MAX_REPEATS)]
    steps: "tuple[Step, ...]" = Field(min_length=1)


class Unavailable(Skill):
    """Stands for a stored step's skill that cannot be loaded here, and keeps its parameters as they were."""

    model_config = ConfigDict(extra="allow")


def _validated_skill(keyword: str, written: Any, context: Any) -> Skill:
    """Return a skill's parameters. A stored step, which has no context, gets `Unavailable` in place of an error."""
    if isinstance(written, Unavailable):  # A wrap validator may see its own result again.
        return written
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
    # Resources to reserve for the whole of the step.
    hold: tuple[Annotated[str, refers_to("robot", "zone", "fixture", "part")], ...] = ()

    robot: RobotName | None = None
    zones: tuple[Annotated[str, refers_to("zone")], ...] = ()
    timeout: Duration | None = None
    retries: _Tries = 0
    reschedules: _Tries | None = None
    on_failure: "_Policy" = "fail"
    supported_by: SkipJsonSchema[str | None] = None  # The arm that holds the workpiece down. The check fills this in.

    @model_validator(mode="wrap")
    @classmethod
    def _with_its_skill(cls, written: Any, handler: ModelWrapValidatorHandler[Self], info: ValidationInfo) -> Self:
        """Validate the key that is no field as a skill, and report its errors together with the step's own."""
        if not isinstance(written, dict):
            return handler(written)
        values = {key: value for key, value in written.items() if key in cls.model_fields}
        errors: list[Any] = []
        from_a_file = bool(info.context)
        if from_a_file and values.pop("supported_by", None):
            errors.append({"type": "extra_forbidden", "loc": ("supported_by",), "input": None})
        for keyword in [key for key in written if key not in cls.model_fields]:
            try:
                values[keyword] = _validated_skill(keyword, written[keyword], info.context)
            except ValidationError as error:
                errors += [detail | {"loc": (keyword, *detail["loc"])} for detail in _details(error)]
        try:
            step = handler(values)
        except ValidationError as error:
            # If its skill was refused, an error about the step as a whole would only follow from that.
            errors += [detail for detail in _details(error) if detail["loc"] or not errors]
        if errors:
            raise ValidationError.from_exception_data(cls.__name__, errors)
        return step

    @classmethod
    def registered_keys(cls) -> dict[str, Callable[[], Any]]:
        """Return the keyword of each installed skill, with a function that gives the type of its parameters."""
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
        """The name of its skill, or of its kind of group or signal."""
        given = list(self.model_extra or ())
        given += [key for key in GROUPS + SIGNALS if getattr(self, key)]
        if not given:
            raise ValueError(f"give one of {', '.join([*installed(), *GROUPS, *SIGNALS])}")
        if len(given) > 1:
            raise ValueError(f"'{given[0]}' and '{given[1]}' exclude each other; keep one")
        return given[0]

    @property
    def skill(self) -> Skill:
        """Its skill's parameters."""
        skill: Skill = (self.model_extra or {})[self.keyword]
        return skill

    @property
    def traits(self) -> Traits:
        """The traits of its skill. A group, a wait or a signal has the default ones."""
        return self.skill.traits if self.model_extra else Traits()

    @property
    def children(self) -> "tuple[Step, ...]":
        """The steps of a group."""
        return self.repeat.steps if self.repeat else self.sequence or self.parallel or ()

    @property
    def failure_branch(self) -> "tuple[Step, ...]":
        """The steps that run if it fails for good."""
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
