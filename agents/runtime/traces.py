"""Turns the control loop's ticks into `Trace` messages: thinned as they come, and whole after a failure."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from agents.control.kernel.tracing import Ticks
from tasks.core.poses import Array, Pose
from tasks.protocol.messages import Command, Sensed, Trace
from tasks.robots.robot import Robot

KEPT_S = 10.0  # How much is sent again after a failure.
_THINNED_HZ = 50.0


class Traces:
    """Makes one robot's trace messages, and keeps its latest ticks in case the step fails."""

    def __init__(self, name: str, robot: Robot) -> None:
        self._name = name
        self._robot = robot
        self._tool_from_sensor = robot.tool_from_sensor.rotation
        self._stride = max(round(robot.rate / _THINNED_HZ), 1)
        self._tick_count = 0
        self._kept: deque[Ticks] = deque()
        self._command: Command | None = None

    def begin(self, command: Command) -> None:
        """Start on a new step."""
        self._command = command
        self._kept.clear()

    def live(self, ticks: Ticks, every_tick: bool) -> Trace | None:
        """Take a batch of ticks, and return its message. That is thinned out, unless `every_tick` is wanted."""
        self._kept.append(ticks)
        while ticks.times_s[-1] - self._kept[0].times_s[-1] > KEPT_S:
            self._kept.popleft()
        rows = range(len(ticks.times_s))
        first = -self._tick_count % self._stride
        self._tick_count += len(rows)
        if not every_tick:
            rows = rows[first :: self._stride]
        return self._message(ticks, rows, before_failure=False)

    def before_failure(self) -> Iterator[Trace]:
        """Yield the last few seconds of the step again, with every tick."""
        for ticks in list(self._kept):
            if trace := self._message(ticks, range(len(ticks.times_s)), before_failure=True):
                yield trace

    def _message(self, ticks: Ticks, rows: range, before_failure: bool) -> Trace | None:
        if self._command is None or not rows:
            return None
        # Rounding keeps the messages short.
        times_s = np.round(ticks.times_s[rows], 6).tolist()
        joints = np.round(ticks.joints[rows], 7).tolist()
        positions_m = np.round(ticks.positions_m[rows], 8).tolist()
        wrenches = np.round(ticks.wrenches[rows], 4).tolist()
        raw_wrenches = np.round(ticks.raw_wrenches[rows], 4).tolist()
        forces_n = np.round(ticks.forces_n[rows], 3).tolist()
        samples = [
            Sensed.model_construct(
                cell_time_s=times_s[index],
                joints=joints[index],
                position_m=positions_m[index],
                quaternion=Pose(rotation=rotation).quaternion,
                wrench=wrenches[index],
                force_n=forces_n[index],
                sensor_quaternion=self._sensor_pose(rotation).quaternion,
                sensor_wrench=raw_wrenches[index],
            )
            for index, rotation in enumerate(ticks.rotations[rows])
        ]
        return Trace(
            robot=self._name,
            job=self._command.job,
            step=self._command.number,
            serial=self._command.serial,
            before_failure=before_failure,
            peak_force_n=float(ticks.forces_n.max()),
            samples=samples,
        )

    def _sensor_pose(self, tool_rotation: Array) -> Pose:
        """Return a pose with the sensor's orientation in the world. One under a fixture does not turn with the tool."""
        return self._robot.world_from_sensor or Pose(rotation=tool_rotation.dot(self._tool_from_sensor))
