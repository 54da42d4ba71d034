"""Keeps track of the `Stop` messages that an agent has had, so that it confirms each only once the arm is at rest."""

from collections import deque

from agents.runtime.pipe_messages import Telemetry

_REMEMBERED = 100
_CONFIRMED_IN_HEARTBEAT = 8


class StopRequests:
    """The ids of recent stops, and whether the control loop has yet to carry the latest out."""

    def __init__(self) -> None:
        self._seen: deque[str] = deque(maxlen=_REMEMBERED)
        self._confirmed: tuple[str, ...] = ()
        self._pending_from_count: int | None = None  # The loop's count of stops when it was told of the pending one.
        self._is_for_job = False

    @property
    def job_stop_pending(self) -> bool:
        """Whether the arm has yet to come to rest for a stop that is for one job only."""
        return self._pending_from_count is not None and self._is_for_job

    def admit(self, stop_id: str) -> bool:
        """Remember a stop. Return whether it is new, since senders repeat them."""
        if stop_id in self._seen:
            return False
        self._seen.append(stop_id)
        return True

    def expect_rest(self, telemetry: Telemetry, is_for_job: bool) -> None:
        """Note that the loop has been told to stop. Nothing more is confirmed until it has."""
        self._pending_from_count = telemetry.stop_count
        self._is_for_job = is_for_job

    def update(self, telemetry: Telemetry, has_job: bool) -> None:
        """See whether the pending stop has been carried out. One for a job is also over if its step has ended."""
        if self._pending_from_count is None:
            return
        at_rest = telemetry.stop_reason and telemetry.stop_count > self._pending_from_count
        if at_rest or (self._is_for_job and not has_job):
            self.drop_pending()

    def drop_pending(self) -> None:
        """Wait no longer for the arm, as when its devices are lost."""
        self._pending_from_count = None

    def confirmed(self) -> tuple[str, ...]:
        """Return the ids that a heartbeat may confirm."""
        if self._pending_from_count is None:
            self._confirmed = tuple(self._seen)[-_CONFIRMED_IN_HEARTBEAT:]
        return self._confirmed
