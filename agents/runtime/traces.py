"""Turns the control loop's ticks into `Trace` messages: thinned as they come, and whole after a failure."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from agents.control.kernel.tracing import Ticks
from tasks.core.poses import Pose
from tasks.protocol.messages import Command, Sensed, Trace
from tasks.robots.robot import Robot

KEPT_S = 10.0
_THINNED_HZ = 50.0


class Traces:
    def __init__(self, name: str, robot: Robot) -> None:
        self._name = name
        self._robot = robot
        self._tool_from_sensor = robot.tool_from_sensor.rotation
        self._stride = max(round(robot.rate / _THINNED_HZ), 1)
        self._count = 0
        self._kept: deque[Ticks] = deque()
        self._command: Command | None = None

    def begin(self, command: Command) -> None:
        self._command = command
        self._kept.clear()

    def live(self, ticks: Ticks, whole: bool) -> Trace | None:
        self._kept.append(ticks)
        while ticks.times_s[-1] - self._kept[0].times_s[-1] > KEPT_S:
            self._kept.popleft()
        rows = range(len(ticks.times_s))
        first = -self._count % self._stride
        self._count = self._count + len(rows)
        return self._message(ticks, rows if whole else rows[first :: self._stride], before_failure=False)

    def before_failure(self) -> Iterator[Trace]:
        messages = (self._message(ticks, range(len(ticks.times_s)), before_failure=True) for ticks in list(self._kept))
        return filter(None, messages)

    def _message(self, ticks: Ticks, rows: range, before_failure: bool) -> Trace | None:
        if self._command is None or not rows:
            return None
        fixed = self._robot.world_from_sensor
        times_s, joints, positions_m, wrenches, raw, forces_n = (
            np.round(each[rows], digits).tolist()
            for each, digits in zip((ticks[:3] + ticks[4:]), (6, 7, 8, 4, 4, 3), strict=True)
        )
        samples = [
            Sensed.model_construct(
                cell_time_s=times_s[index],
                joints=joints[index],
                position_m=positions_m[index],
                quaternion=Pose(rotation=rotation).quaternion,
                wrench=wrenches[index],
                force_n=forces_n[index],
                sensor_quaternion=(fixed or Pose(rotation=rotation.dot(self._tool_from_sensor))).quaternion,
                sensor_wrench=raw[index],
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
