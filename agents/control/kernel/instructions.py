"""What the control loop can be told, besides to run a primitive."""

from dataclasses import dataclass
from typing import TypeAlias

from agents.control.coordination.partners import Beat
from agents.control.laws.teleop_mapping import Sample
from agents.control.primitives import Primitive
from tasks.core.errors import ControlledStop, StepFailure, StopKind
from tasks.protocol.messages import Gnt


@dataclass(frozen=True)
class Begin:
    """A step starts. This is answered with an outcome that says where the arm is."""

    command: str  # The id of the step's command.
    robots: tuple[str, ...]  # All that take part, the leader first.


@dataclass(frozen=True)
class End:
    """The step is over. If it failed, the partners are told how."""

    failure: StopKind | None


@dataclass(frozen=True)
class Halt:
    """Brake along the path. The rest of the step fails in this way."""

    failure: StepFailure


@dataclass(frozen=True)
class StopAndWait:
    """Make a controlled stop: brake along the path, and go no further until resumed. The step is not over."""

    why: ControlledStop
    outlasts_step: bool = False  # A stop of the whole cell stands until it is lifted.


@dataclass(frozen=True)
class Resume:
    """Go on after a controlled stop."""

    stop_count: int  # It is ignored unless this is still `Controller.stop_count`, so it cannot lift a later stop.
    round: int  # The same for every arm of the step. It names the lease on which they go on.


Instruction: TypeAlias = Begin | End | Halt | StopAndWait | Resume | Beat | Sample | Gnt | Primitive
