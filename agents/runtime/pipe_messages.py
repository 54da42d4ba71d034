"""What the daemon and the control loop tell each other over their pipe, besides the controller's own messages."""

from typing import Any, NamedTuple


class Telemetry(NamedTuple):
    """From the loop: the arm's state, for the daemon's heartbeats."""

    cell_time_s: float
    joints: tuple[float, ...]
    force_n: float
    late_ticks: int
    tick_wall_s: float  # The median time that its latest ticks took to compute.
    stop_reason: str | None  # Why the arm is at rest in a controlled stop, if it is.
    stop_count: int
    patience_wall_s: float  # An agent on this loop's clock that is silent for so long is to be taken for lost.

    def heartbeat_fields(self) -> dict[str, Any]:
        """Return these values under the protocol's names, in which a controlled stop is a "hold"."""
        fields = self._asdict()
        fields["held"] = fields.pop("stop_reason")
        fields["hold"] = fields.pop("stop_count")
        return fields


class Alive(NamedTuple):
    """From the daemon: it still runs. Without it no stop could reach the loop, which then makes a controlled stop."""


class Receipted(NamedTuple):
    """From the daemon: the orchestrator has the step's result, so cell time may go on without this agent."""
