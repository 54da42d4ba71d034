"""The clock of an agent in simulation, which keeps it in lockstep with the simulator."""

import select
import time
from multiprocessing.connection import Connection as Socket

from drivers.sim import wire
from tasks.core.errors import DeviceFault

_IDLE_WALL_S = 0.05  # Between two readings of an idle agent.


class SimClock:
    """A `Clock` on which each tick trades the port's command for a new reading.

    The world waits for every working agent. A clock that keeps time for emulators must be made with `idles` false,
    since they have watchdogs to be fed.
    """

    patience_wall_s = 2.5  # Less than anyone pauses the world for, so that no cell time passes meanwhile.

    def __init__(self, socket: Socket, port: wire.Port, idles: bool = True) -> None:
        self._socket = socket
        self._port = port
        self._idles = idles
        self._spoke_wall_s = time.monotonic()

    def tick(self) -> float:
        return self._exchange(wire.TICK)

    def idle(self, inbox: int) -> float:
        if not self._idles:
            return self.tick()
        now_s = self._exchange(wire.IDLE)
        select.select([inbox], [], [], _IDLE_WALL_S)
        return now_s

    def pause_for(self, inbox: int, wall_s: float) -> bool:
        deadline_wall_s = time.monotonic() + wall_s
        while (left_s := deadline_wall_s - time.monotonic()) > 0:
            if time.monotonic() - self._spoke_wall_s >= wire.KEEP_ALIVE_WALL_S:
                self._exchange(wire.PAUSE)
            readable, _, _ = select.select([inbox], [], [], min(left_s, wire.KEEP_ALIVE_WALL_S))
            if readable:
                return True
        return False

    def _exchange(self, request: float) -> float:
        """Send the port's command, wait for a reading unless this is a pause, and return the cell time."""
        self._port.command[wire.REQUEST] = request
        self._spoke_wall_s = time.monotonic()
        try:
            wire.send(self._socket.fileno(), self._port.command)
            if request != wire.PAUSE:
                wire.receive(self._socket.fileno(), self._port.reading)
        except (EOFError, OSError):
            raise DeviceFault("the simulator has gone; start it again with `cellwright sim CELL`") from None
        return self._port.reading.item(wire.TIME)
