"""How long a net's transitions take, and what the net then does in the long run.

Each transition is a single server. Timed ones race: a clock runs while its transition stays enabled, and starts afresh
once that has fired or been disabled. So a time-out is a deterministic transition that wants the activity's token.
"""

import math
from dataclasses import dataclass
from typing import Generic, Literal, TypeAlias

from orchestrator.nets.net import PlaceT
from tasks.core.errors import CellError, InputError

_LISTED_NAMES = 8


@dataclass(frozen=True)
class Immediate:
    """Fires before time passes. Among those of the highest priority, one is drawn by weight."""

    weight: float = 1.0
    priority: int = 0

    def __post_init__(self) -> None:
        if not 0 < self.weight < math.inf:
            raise InputError(f"a weight must be finite and more than zero, not {self.weight}")


@dataclass(frozen=True)
class Exponential:
    """Fires after a random time, whose mean is one over the rate."""

    rate_per_s: float

    def __post_init__(self) -> None:
        if not 0 < self.rate_per_s < math.inf:
            raise InputError(f"a rate must be finite and more than zero, not {self.rate_per_s}")


@dataclass(frozen=True)
class Deterministic:
    """Fires once it has been enabled for a fixed time."""

    delay_s: float

    def __post_init__(self) -> None:
        if not 0 <= self.delay_s < math.inf:
            raise InputError(f"a delay must be finite and not negative, not {self.delay_s}")


Timing: TypeAlias = Immediate | Exponential | Deterministic


@dataclass(frozen=True)
class SteadyState(Generic[PlaceT]):
    """Averages over a long time. A simulation also gives each throughput's 95% confidence interval."""

    method: Literal["markov", "simulation"]
    throughput_per_s: dict[str, float]
    mean_tokens: dict[PlaceT, float]
    interval_per_s: dict[str, tuple[float, float]] | None = None


class TimelessLoop(CellError):
    """The net has no long-run figures, because these transitions fire for ever and take no time."""

    def __init__(self, names: list[str]) -> None:
        listed = ", ".join(names[:_LISTED_NAMES])
        if len(names) > _LISTED_NAMES:
            listed += ", …"
        super().__init__(f"the net keeps firing {listed} while no time passes; give one of them a delay")
