"""A conveyor on digital I/O: output 0 runs the belt, output 1 opens its gate, and input 0 is its presence sensor."""

import contextlib
import math
from collections import deque
from collections.abc import Callable

from drivers.devices import Detection, FeederReading
from drivers.driver import Driver
from tasks.core.errors import DeviceFault
from tasks.core.poses import Pose
from tasks.world.cell import Cell

RUN = 0
GATE = 1
PRESENCE = 0
_GATE_S = 0.1
_RETRY_S = 1.0


class WiredBelt:
    """It has no camera. Parts must be guided, and come in the order in which they are asked for."""

    def __init__(self, cell: Cell, name: str, make: Callable[[], Driver], now: Callable[[], float]) -> None:
        self._cell = cell
        self._fixture = cell.fixtures[name]
        self._make = make
        self._now = now
        self._driver: Driver | None = None
        self._fault = DeviceFault("it is not connected yet")
        self._tried_s = -math.inf
        self._coming: deque[tuple[str, float]] = deque()
        self._trips_s: deque[float] = deque(maxlen=64)
        self._detections: deque[Detection] = deque(maxlen=64)
        self._gate_s = self._blocked_s = math.inf
        self._connected = False

    def poll(self) -> None:
        try:
            now_s = self._now()
            if self._driver is None and now_s - self._tried_s > _RETRY_S:
                self._driver = self._make()
                self._tried_s = now_s
                self._driver.connect()
                self._connected = True
                self._switch_off(self._driver)  # The last order to stop may have been lost with the link.
            if self._driver:
                self._driver.poll()
                self._watch(self._driver, now_s)
        except DeviceFault as fault:
            self._fault = fault
            self.close()

    def _watch(self, driver: Driver, now_s: float) -> None:
        belt = self._fixture.belt
        assert belt
        if now_s > self._gate_s + _GATE_S:
            driver.set_output(GATE, False)
            self._gate_s = math.inf
        while self._coming and now_s - self._coming[0][1] > 2 * self._fixture.shape.half_extents_m[0] / belt.speed:
            self._coming.popleft()
        if driver.inputs >> PRESENCE & 1:
            self._blocked_s = min(self._blocked_s, driver.heard_s)
        elif self._blocked_s < math.inf:  # Its centre passed half-way through.
            centre_s = (self._blocked_s + driver.heard_s) / 2
            self._blocked_s = math.inf
            self._trips_s.append(centre_s)
            if self._coming:
                guided = self._cell.start_of(self._coming.popleft()[0]).at_from_part
                at = Pose(guided.position_m * (0, 1, 1), guided.rotation)
                self._detections.append(Detection(centre_s, self._fixture.pose @ Pose.at(belt.presence_sensor) @ at))

    def read(self) -> FeederReading:
        if self._driver is None:
            raise self._fault
        return FeederReading(self._now(), list(self._trips_s), list(self._detections))

    def present(self, part: str) -> bool:
        if self._driver is None:
            raise self._fault
        self._gate_s = self._now()
        self._driver.set_output(RUN, True)
        self._driver.set_output(GATE, True)
        self._coming.append((part, self._gate_s))
        return True

    def close(self) -> None:
        if self._driver:
            with contextlib.closing(self._driver), contextlib.suppress(DeviceFault):
                if self._connected:
                    self._switch_off(self._driver)
        self._driver = None
        self._connected = False

    @staticmethod
    def _switch_off(driver: Driver) -> None:
        for output in (RUN, GATE):
            driver.set_output(output, False)
