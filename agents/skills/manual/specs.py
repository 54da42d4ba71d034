"""What `teleop` and `guide` take in a job file."""

from typing import Annotated, Self

from pydantic import (
    AliasChoices,
    Field,
    model_validator,
)

from tasks.core.units import (
    Duration,
    Speed,
)
from tasks.jobs.control_settings import TeleopSettings
from tasks.jobs.skill import STEP_ROBOT, Skill, Traits
from tasks.loading.fields import (
    Count,
    Name,
    RobotName,
)


class Teleop(TeleopSettings, Skill):
    """Have the step's robot follow another arm, or a stream on a topic."""

    leader: RobotName | None = Field(None, validation_alias=AliasChoices("leader", "master"))
    stream: Name | None = None

    @property
    def summary(self) -> str:
        return f"from {self.leader or self.stream}"

    @property
    def traits(self) -> Traits:
        return Traits(robots=(self.leader, STEP_ROBOT)) if self.leader else Traits()

    @model_validator(mode="after")
    def _one_leader(self) -> Self:
        self.only_one(("leader", "stream"))
        return self


class Guide(Skill):
    """Be led by hand, and record each pose at which the hand rests for `dwell`."""

    duration: Duration = 60.0
    poses: Annotated[Count, Field(ge=1, le=200)] = 200
    dwell: Duration = 1.0
    speed: Speed = 0.1

    @property
    def summary(self) -> str:
        return "by hand"
