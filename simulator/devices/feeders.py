"""Conveyors and trays, with the sensors that watch them. Those are noisy and late, and see no names."""

import math
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from drivers.devices import Detection, FeederReading
from simulator.description.sampler import Sampler
from simulator.devices.grasps import body_pose
from tasks.core.poses import Z_AXIS, Pose
from tasks.world.cell import Cell
from tasks.world.simulation import TrueFeeder

_KEPT = 64
_LYING_M = 0.003  # A part that is no higher than this lies on the fixture.


class SimulatedFeeder:
    """`put` moves a part to a pose, or with None to where it started."""

    def __init__(
        self,
        data: Any,
        cell: Cell,
        name: str,
        parts: list[str],
        truth: TrueFeeder,
        seed: int,
        put: Callable[[str, Pose | None], None],
    ) -> None:
        self._data = data
        self._cell = cell
        self._name = name
        self._truth = truth
        self._put = put
        self._belt = cell.fixtures[name].belt
        self._sampler = Sampler(seed, f"{name}/feeder")
        self._half_m = cell.fixtures[name].shape.half_extents_m[:2]
        self._parts = parts
        self._bodies = [data.body(part).id for part in parts]
        self._trips_s: deque[float] = deque(maxlen=_KEPT)
        self._detections: deque[Detection] = deque(maxlen=_KEPT)
        self._along_m: dict[str, float] = {}
        self._time_s = 0.0
        self.stock: set[str] = set()

    def restock(self) -> None:
        self.stock = {part for part in self._parts if self._belt and self._cell.start_of(part).at == self._name}
        self._along_m.clear()

    def read(self) -> FeederReading:
        now_s = self._time_s
        truth = self._truth
        return FeederReading(
            now_s,
            [trip_s for trip_s in self._trips_s if trip_s + truth.presence_sensor.delay <= now_s],
            [each for each in self._detections if each.time_s + truth.camera.delay <= now_s],
        )

    def present(self, part: str) -> bool:
        if self._belt is None:
            for lying in self._lying():
                self._see(lying)
            return True
        if part not in self.stock:
            return False
        self.stock.remove(part)
        spec = self._cell.part_type(part)
        start = (
            Pose.at(spec.shape.half_extents_m[0] - self._half_m[0], 0.0, 1e-5) @ self._cell.start_of(part).at_from_part
        )
        # It lands anywhere across the belt, but the gate that lets it on fixes where along it.
        error = self._sampler.pose(self._truth.error)
        self._put(part, body_pose(self._data, self._name) @ start @ Pose(error.position_m * (0, 1, 1), error.rotation))
        return True

    def poll(self) -> None:
        """The world calls `watch` instead."""

    def present_next(self) -> None:
        for part in [part for part in self._parts if part in self.stock][:1]:
            self.present(part)

    @property
    def blocks_sensor(self) -> bool:
        at_m = self._belt.presence_sensor if self._belt else math.inf
        return any(
            abs(along_m - at_m) < self._cell.part_type(part).shape.half_extents_m[0]
            for part, along_m in self._lying().items()
        )

    def watch(self, time_s: float) -> None:
        self._time_s = time_s
        if self._belt is None:
            return
        before_m = self._along_m
        self._along_m = self._lying()
        speed_mps = self._truth.speed or self._belt.speed
        for part, along_m in self._along_m.items():
            last_m = before_m.get(part, along_m)
            if last_m < self._belt.presence_sensor <= along_m:
                error_m = self._sampler.random.normal(0.0, self._truth.presence_sensor.noise)
                self._trips_s.append(time_s - (along_m - self._belt.presence_sensor + error_m) / speed_mps)
            if last_m < self._belt.camera <= along_m:
                self._see(part)
            spec = self._cell.part_type(part)
            if (
                along_m > self._half_m[0] - spec.shape.half_extents_m[0]
                and along_m > last_m
                and self._cell.start_of(part).at == self._name
            ):
                self._put(part, None)
                self.stock.add(part)

    def _lying(self) -> dict[str, float]:
        """Return the parts that lie on the fixture, each with its position along it."""
        fixture = body_pose(self._data, self._name)
        local_m = (self._data.xpos[self._bodies] - fixture.position_m) @ fixture.rotation
        reach_m = self._half_m
        # A part that has fallen over has its frame at the height of its radius, and still rides the belt.
        heights_m = [_LYING_M + self._cell.part_type(part).shape.half_extents_m[0] for part in self._parts]
        on = (np.abs(local_m[:, :2]) <= reach_m).all(axis=1) & (np.abs(local_m[:, 2]) < heights_m)
        return {self._parts[index]: float(local_m[index, 0]) for index in np.flatnonzero(on)}

    def _see(self, part: str) -> None:
        noise_m = self._truth.camera.noise
        pose = body_pose(self._data, part)
        x_m, y_m, edge_m = self._sampler.random.normal(0.0, noise_m, 3)
        turn = Pose.turned(Z_AXIS, edge_m / max(self._cell.part_type(part).shape.half_extents_m))
        self._detections.append(Detection(self._time_s, pose.shifted((x_m, y_m, 0.0)) @ turn))
