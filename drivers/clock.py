"""The clock of a cell that runs on hardware."""

import contextlib
import os
import time

_EPOCH_UNIX_S = 1.75e9  # Any recent moment. It only keeps the numbers small.
_PRIORITY = 20  # Below the kernel's interrupt threads, on which the wires depend.


def raise_priority() -> None:
    """Have this process run ahead of all ordinary ones, where the system allows that."""
    with contextlib.suppress(AttributeError, PermissionError):
        os.sched_setscheduler(0, os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, os.sched_param(_PRIORITY))


class RealTime:
    """Gives cell time when called.

    That never jumps. It starts from the host's date, so hosts whose dates agree have nearly the same cell time.
    """

    def __init__(self) -> None:
        self._offset_s = time.time() - _EPOCH_UNIX_S - time.monotonic()

    def __call__(self) -> float:
        return time.monotonic() + self._offset_s


class RealClock:
    """The `Clock` of an agent on hardware. Making one raises the priority of the process."""

    patience_wall_s = 0.45

    def __init__(self, period_s: float) -> None:
        self.now = RealTime()
        self._period_s = period_s
        self._due_s = self.now()
        raise_priority()

    def tick(self) -> float:
        """Wait for the next tick. A late one is not made up for, as a burst of targets would make the arm jump."""
        now_s = self.now()
        self._due_s = max(self._due_s + self._period_s, now_s)
        time.sleep(self._due_s - now_s)
        return self.now()

    def idle(self, inbox: int) -> float:
        """Keep ticking, since devices have watchdogs to be fed."""
        return self.tick()

    def pause_for(self, inbox: int, wall_s: float) -> bool:
        """Return at once, since real time cannot be paused."""
        return False
