"""The base of every skill's parameters, and all that the core knows about a skill.

Nothing outside `agents/skills/` knows a skill by name. The check, the scheduler and the simulator's forecasts read
its traits, so a plug-in that declares the same traits as a built-in skill is treated the same.
"""

from dataclasses import dataclass
from enum import Enum
from typing import Final

from tasks.loading.fields import Spec


class StepRobot(Enum):
    """The type of `STEP_ROBOT`."""

    STEP_ROBOT = "the step's robot"


# Stands for the robot that the step's `robot` key names, or that the scheduler chooses.
STEP_ROBOT: Final = StepRobot.STEP_ROBOT


@dataclass(frozen=True, kw_only=True)
class Traits:
    """What the core must know about a step without running it. docs/skills.md explains each trait."""

    # The arms that run the skill, the leader first. Without STEP_ROBOT among them, the step takes no `robot`.
    robots: tuple[str | StepRobot, ...] = (STEP_ROBOT,)
    # The usual time-out, which a step's `timeout` replaces. With None, the step takes no `timeout`.
    timeout_s: float | None = None
    # The step leaves its part at a new place. This allows `set_aside`, and counts in predicted throughput.
    delivers_part: bool = False
    # The hole or side that the part is mated with. The step fails at once if the part that has it is not in place.
    mates_with: str | None = None
    # The mating makes no use of force sensing, so forecasts expect any misalignment to make it fail.
    mates_blind: bool = False
    # Several arms may grasp the part at once. Those that move follow one shared trajectory.
    shares_grasp: bool = False
    # The path depends on where the arm is, so no other job may move the arm between its last step and this one.
    depends_on_start_pose: bool = False

    @property
    def named_robots(self) -> tuple[str, ...]:
        """The arms that the skill's own parameters name."""
        return tuple(robot for robot in self.robots if robot is not STEP_ROBOT)

    @property
    def takes_robot(self) -> bool:
        """Whether the step has a robot of its own, besides any that the skill names."""
        return STEP_ROBOT in self.robots

    @property
    def can_set_aside(self) -> bool:
        """Whether one arm can put the step's part elsewhere after a failure."""
        return self.delivers_part and self.takes_robot


class Skill(Spec):
    """A skill's parameters, as a job file gives them. A skill with a field named `part` moves that part."""

    @property
    def summary(self) -> str:
        """A few words that follow the skill's keyword in reports."""
        return ""

    @property
    def touches(self) -> tuple[str, ...]:
        """The fixtures, parts and features that it works on. No other job uses them meanwhile."""
        return ()

    @property
    def traits(self) -> Traits:
        """How the check and the scheduler are to treat the step."""
        return Traits()
