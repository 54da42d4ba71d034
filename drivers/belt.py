"""Works a real conveyor through a digital I/O module."""

import contextlib
import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from drivers.devices import Detection, FeederReading
from drivers.driver import Driver
from tasks.core.errors import DeviceFault
from tasks.core.poses import Pose
from tasks.world.cell import Cell

RUN = 0  # The output that runs the belt.
GATE = 1  # The output that lets one part on.
PRESENCE = 0  # The input from the presence sensor.
_GATE_OPEN_S = 0.1
_RETRY_S = 1.0  # Between two attempts to connect.
_REPORTS_KEPT = 64


class _PartOnBelt(NamedTuple):
    name: str
    let_on_s: float


class WiredBelt:
    """A `PartFeeder` with a presence sensor and no camera.

    A part's pose is inferred from when it passes the sensor. So parts must run between guides, and come in the order
    in which they were asked for. `make_driver` is called for each new connection, and `now` gives cell time.
    """

    def __init__(self, cell: Cell, name: str, make_driver: Callable[[], Driver], now: Callable[[], float]) -> None:
        self._cell = cell
        self._fixture = cell.fixtures[name]
        self._length_m = 2 * self._fixture.shape.half_extents_m[0]
        self._now = now

        self._make_driver = make_driver
        self._driver: Driver | None = None
        self._connected = False
        self._fault = DeviceFault("it is not connected yet")  # Why there is no driver.
        self._attempted_s = -math.inf

        self._gate_opened_s = math.inf  # Infinite while the gate is shut.
        self._blocked_since_s = math.inf  # Infinite while the sensor sees nothing.
        self._on_their_way: deque[_PartOnBelt] = deque()
        self._trips_s: deque[float] = deque(maxlen=_REPORTS_KEPT)
        self._detections: deque[Detection] = deque(maxlen=_REPORTS_KEPT)

    def poll(self) -> None:
        """Connect if need be, and serve the gate and the sensor. A fault is kept for `read` and `present` to raise."""
        try:
            now_s = self._now()
            if self._driver is None and now_s - self._attempted_s > _RETRY_S:
                self._connect(now_s)
            if self._driver:
                self._driver.poll()
                self._shut_gate_if_due(self._driver, now_s)
                self._watch_sensor(self._driver, now_s)
        except DeviceFault as fault:
            self._fault = fault
            self.close()

    def read(self) -> FeederReading:
        if self._driver is None:
            raise self._fault
        return FeederReading(self._now(), list(self._trips_s), list(self._detections))

    def present(self, part: str) -> bool:
        """Run the belt and open the gate. Nothing tells of an empty magazine, so this never returns False."""
        if self._driver is None:
            raise self._fault
        self._gate_opened_s = self._now()
        self._driver.set_output(RUN, True)
        self._driver.set_output(GATE, True)
        self._on_their_way.append(_PartOnBelt(part, self._gate_opened_s))
        return True

    def close(self) -> None:
        """Stop the belt if it can still be reached, and disconnect."""
        if self._driver:
            with contextlib.closing(self._driver), contextlib.suppress(DeviceFault):
                if self._connected:
                    _switch_off(self._driver)
        self._driver = None
        self._connected = False

    def _connect(self, now_s: float) -> None:
        self._driver = self._make_driver()
        self._attempted_s = now_s
        self._driver.connect()
        self._connected = True
        _switch_off(self._driver)  # The last order to stop may have been lost with the link.

    def _shut_gate_if_due(self, driver: Driver, now_s: float) -> None:
        if now_s > self._gate_opened_s + _GATE_OPEN_S:
            driver.set_output(GATE, False)
            self._gate_opened_s = math.inf

    def _watch_sensor(self, driver: Driver, now_s: float) -> None:
        """Report a part once it has wholly passed the sensor."""
        belt = self._fixture.belt
        assert belt
        # A part that has had time to run the whole belt is not going to be seen.
        while self._on_their_way and now_s - self._on_their_way[0].let_on_s > self._length_m / belt.speed:
            self._on_their_way.popleft()

        if driver.inputs >> PRESENCE & 1:
            self._blocked_since_s = min(self._blocked_since_s, driver.heard_s)
        elif self._blocked_since_s < math.inf:
            centre_s = (self._blocked_since_s + driver.heard_s) / 2  # Its centre passed half-way through.
            self._blocked_since_s = math.inf
            self._trips_s.append(centre_s)
            if self._on_their_way:
                part = self._on_their_way.popleft()
                self._detections.append(Detection(centre_s, self._guided_pose(part.name, belt.presence_sensor)))

    def _guided_pose(self, part: str, along_m: float) -> Pose:
        """Return the pose of a part that is so far along the belt, and lies across it as the cell file states."""
        stated = self._cell.start_of(part).at_from_part
        across = Pose(stated.position_m * (0, 1, 1), stated.rotation)
        return self._fixture.pose @ Pose.at(along_m) @ across


def _switch_off(driver: Driver) -> None:
    for output in (RUN, GATE):
        driver.set_output(output, False)
