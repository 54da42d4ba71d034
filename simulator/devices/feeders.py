"""Models conveyors and trays, with the presence sensors and cameras that watch them.

Those sensors are noisy and late, and they do not tell one part from another.
"""

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from drivers.devices import Detection, FeederReading
from simulator.backends.interface import Physics
from simulator.description.sampler import Sampler
from tasks.core.poses import Z_AXIS, Pose
from tasks.world.cell import Cell
from tasks.world.simulation import TrueFeeder

_REPORTS_KEPT = 64
_LYING_M = 0.003  # A part that is no higher than this lies on the fixture.
_DROP_M = 1e-5  # A part is let onto the belt from this height, so that it does not start in contact.


class SimulatedFeeder:
    """A `PartFeeder` in the simulated world. `parts` are all that exist, since any of them may come to lie on it.

    A conveyor's own parts wait in a magazine. One that reaches the end of the belt is taken back there by
    `return_to_start`.
    """

    def __init__(
        self,
        physics: Physics,
        cell: Cell,
        name: str,
        parts: list[str],
        truth: TrueFeeder,
        seed: int,
        return_to_start: Callable[[str], None],
    ) -> None:
        self._cell = cell
        self._truth = truth
        self._return_to_start = return_to_start
        self._sampler = Sampler(seed, f"{name}/feeder")

        self._fixture = physics.body(name)
        self._belt = cell.fixtures[name].belt
        self._half_top_m = cell.fixtures[name].shape.half_extents_m[:2]

        self._parts = parts
        self._own_parts = {part for part in parts if cell.start_of(part).at == name}
        self._bodies = {part: physics.body(part) for part in parts}
        self._read_positions_m = physics.position_reader(parts)
        self._half_extents_m = {part: cell.part_type(part).shape.half_extents_m for part in parts}
        # A part that has fallen over has its frame at the height of its radius, and still rides the belt.
        self._max_heights_m = np.array([_LYING_M + self._half_length_m(part) for part in parts])

        self._time_s = 0.0
        self._trips_s: deque[float] = deque(maxlen=_REPORTS_KEPT)
        self._detections: deque[Detection] = deque(maxlen=_REPORTS_KEPT)
        self._along_m: dict[str, float] = {}  # Where on the belt each part was at the last `watch`.
        self.stock: set[str] = set()  # The parts in the magazine.

    def restock(self) -> None:
        """Take note that every part is back where it started."""
        self.stock = set(self._own_parts) if self._belt else set()
        self._along_m.clear()

    def read(self) -> FeederReading:
        """Return what the sensors have reported by now, given their delays."""
        now_s = self._time_s
        truth = self._truth
        trips_s = [trip_s for trip_s in self._trips_s if trip_s + truth.presence_sensor.delay <= now_s]
        detections = [seen for seen in self._detections if seen.time_s + truth.camera.delay <= now_s]
        return FeederReading(now_s, trips_s, detections)

    def poll(self) -> None:
        """Do nothing, because the world calls `watch` as it steps."""

    def present(self, part: str) -> bool:
        """Let a part onto the belt, or photograph the tray. Return False if the magazine has no such part."""
        if self._belt is None:
            for lying in self._lying_parts():
                self._detect(lying)
            return True
        if part not in self.stock:
            return False
        self.stock.remove(part)
        gate = Pose.at(self._half_length_m(part) - self._half_top_m[0], 0.0, _DROP_M)
        fixture_from_part = gate @ self._cell.start_of(part).at_from_part
        # It lands anywhere across the belt, but the gate that lets it on fixes where along it.
        error = self._sampler.pose(self._truth.error)
        error_across = Pose(error.position_m * (0, 1, 1), error.rotation)
        self._bodies[part].place(self._fixture.pose() @ fixture_from_part @ error_across)
        return True

    def present_next(self) -> None:
        """Let on the first part of the magazine, in the cell file's order, as a real gate would."""
        waiting = [part for part in self._parts if part in self.stock]
        if waiting:
            self.present(waiting[0])

    @property
    def blocks_sensor(self) -> bool:
        """Whether a part is in front of the presence sensor at this moment."""
        sensor_m = self._belt.presence_sensor if self._belt else math.inf
        return any(abs(along_m - sensor_m) < self._half_length_m(part) for part, along_m in self._lying_parts().items())

    def watch(self, time_s: float) -> None:
        """Report the parts that have passed a sensor since the last call, and take back those at the belt's end."""
        self._time_s = time_s
        belt = self._belt
        if belt is None:
            return
        earlier_m = self._along_m
        self._along_m = self._lying_parts()
        speed_mps = self._truth.speed or belt.speed
        for part, along_m in self._along_m.items():
            last_m = earlier_m.get(part, along_m)
            if last_m < belt.presence_sensor <= along_m:
                error_m = self._sampler.random.normal(0.0, self._truth.presence_sensor.noise)
                self._trips_s.append(time_s - (along_m - belt.presence_sensor + error_m) / speed_mps)
            if last_m < belt.camera <= along_m:
                self._detect(part)
            at_end = along_m > self._half_top_m[0] - self._half_length_m(part)
            if at_end and along_m > last_m and part in self._own_parts:
                self._return_to_start(part)
                self.stock.add(part)

    def _half_length_m(self, part: str) -> float:
        return self._half_extents_m[part][0]

    def _lying_parts(self) -> dict[str, float]:
        """Return the parts that lie on the fixture, each with its position along the fixture's x axis."""
        fixture = self._fixture.pose()
        local_m = (self._read_positions_m() - fixture.position_m) @ fixture.rotation
        over_top = (np.abs(local_m[:, :2]) <= self._half_top_m).all(axis=1)
        lying = over_top & (np.abs(local_m[:, 2]) < self._max_heights_m)
        return {self._parts[index]: float(local_m[index, 0]) for index in np.flatnonzero(lying)}

    def _detect(self, part: str) -> None:
        """Have the camera see a part. It errs in x and y, and in yaw by as much at the part's edge."""
        x_m, y_m, edge_m = self._sampler.random.normal(0.0, self._truth.camera.noise, 3)
        yaw = Pose.turned(Z_AXIS, edge_m / max(self._half_extents_m[part]))
        seen = self._bodies[part].pose().shifted((x_m, y_m, 0.0)) @ yaw
        self._detections.append(Detection(self._time_s, seen))
