"""How long a net's transitions take, and what the net then does in the long run.

Each transition is a single server. Timed ones race: a clock runs while its transition stays enabled, and starts afresh
once that has fired or been disabled. So a time-out is a deterministic transition that wants the activity's token.
"""

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias

from tasks.core.errors import CellError, InputError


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
    rate_per_s: float

    def __post_init__(self) -> None:
        if not 0 < self.rate_per_s < math.inf:
            raise InputError(f"a rate must be finite and more than zero, not {self.rate_per_s}")


@dataclass(frozen=True)
class Deterministic:
    delay_s: float

    def __post_init__(self) -> None:
        if not 0 <= self.delay_s < math.inf:
            raise InputError(f"a delay must be finite and not negative, not {self.delay_s}")


Timing: TypeAlias = Immediate | Exponential | Deterministic


@dataclass(frozen=True)
class SteadyState:
    """Averages over a long time. A simulation also gives each throughput's 95% confidence interval."""

    method: Literal["markov", "simulation"]
    throughput_per_s: dict[str, float]
    mean_tokens: dict[str, float]
    interval_per_s: dict[str, tuple[float, float]] | None = None


class TimelessLoop(CellError):
    def __init__(self, names: list[str]) -> None:
        listed = ", ".join(names[:8]) + (", …" if len(names) > 8 else "")
        super().__init__(f"the net keeps firing {listed} while no time passes; give one of them a delay")
