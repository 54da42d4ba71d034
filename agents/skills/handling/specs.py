"""What `grip` and `place` take in a job file."""

from tasks.jobs.skill import Skill, Traits
from tasks.loading.fields import (
    FixtureName,
    PartName,
)


class Grip(Skill):
    """Pick a part up."""

    part: PartName

    @property
    def summary(self) -> str:
        return self.part


class Place(Skill):
    """Put a part on a fixture, fetching it first if need be."""

    part: PartName
    to: FixtureName

    @property
    def summary(self) -> str:
        return f"{self.part} to {self.to}"

    @property
    def touches(self) -> tuple[str, ...]:
        return (self.to,)

    @property
    def traits(self) -> Traits:
        return Traits(delivers_part=True)
