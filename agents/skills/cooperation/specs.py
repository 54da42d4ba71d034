"""What `carry` takes in a job file."""

import math
from typing import Annotated, Literal, Self

from pydantic import (
    AliasChoices,
    Field,
    model_validator,
)

from agents.skills.basic.specs import Destination, Via
from tasks.core.units import (
    Acceleration,
    Duration,
    ForceLimit,
    Size,
    Speed,
)
from tasks.jobs.following import Following
from tasks.jobs.skill import Skill, Traits
from tasks.loading.fields import (
    AnyCase,
    PartName,
    RobotName,
)


class Carry(Skill):
    """Move a part with several arms: to a fixture, where they leave it, or to a pose, where they hold it."""

    part: PartName
    leader: RobotName = Field(validation_alias=AliasChoices("leader", "master"))
    followers: tuple[RobotName, ...] = Field(min_length=1, validation_alias=AliasChoices("followers", "slaves"))
    to: Destination
    via: tuple[Via, ...] = ()
    path_of: Annotated[Literal["part", "leader"], AnyCase] = "part"
    speed: Speed = 0.1
    acceleration: Acceleration | None = None
    lift: Size = 0.06
    dwell: Duration | None = None
    max_force: ForceLimit = 60.0
    follow: Following = Following()

    @property
    def robots(self) -> tuple[str, ...]:
        return (self.leader, *self.followers)

    @property
    def summary(self) -> str:
        return f"{self.part} to {self.to if isinstance(self.to, str) else 'a pose'}"

    @property
    def touches(self) -> tuple[str, ...]:
        return (self.to,) if isinstance(self.to, str) else ()

    @property
    def traits(self) -> Traits:
        return Traits(robots=self.robots, delivers_part=True, shares_grasp=True)

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        if len(set(self.robots)) < len(self.robots):
            raise ValueError("a robot is named twice; each can hold the part once")
        if math.hypot(*self.follow.push.force) + math.hypot(*self.follow.wave.force) >= self.max_force:
            raise ValueError("the followers' 'push' would pass 'max_force'; lower one, or raise the other")
        if "home" in (self.to, *(via.to for via in self.via)):
            raise ValueError("'home' is a robot's posture, not a place for a part; give a fixture or a pose")
        return self
