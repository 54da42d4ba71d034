"""Drivers for robots and feeders in the simulator. `drivers.devices` says what each of their methods does.

A robot's drivers only read and write its `wire.Port`. In one process that is the simulator's own port. Between
processes it is a copy, which `SimClock` keeps up to date.
"""

import contextlib
import json
import time
from dataclasses import replace
from functools import partial
from multiprocessing.connection import Client
from multiprocessing.connection import Connection as Socket
from pathlib import Path
from typing import Any

import numpy as np

from drivers import rig
from drivers.devices import Connection, Detection, Devices, FeederReading, GripperReading, JointReading, WrenchReading
from drivers.sim import wire
from drivers.sim.clock import SimClock
from drivers.wrist import wrench_from_counts
from tasks.core.errors import CellError, DeviceFault
from tasks.core.poses import Array, Pose, rotation_from_quaternion
from tasks.robots.devices import Sensor
from tasks.robots.robot import Robot
from tasks.world.cell import Cell

_LET_GO_WALL_S = 4.0  # The control loop of a dead agent brakes its arm, and ends within this.


class _SimDevice:
    def __init__(self, port: wire.Port) -> None:
        self._command = port.command
        self._reading = port.reading


class SimArm(_SimDevice):
    """A simulated `Arm`."""

    def read(self) -> JointReading:
        return JointReading(self._reading[wire.JOINTS :].copy(), self._reading.item(wire.TIME))

    def protective_stop(self) -> bool:
        return bool(self._reading.item(wire.PROTECTED))

    def ready(self) -> bool:
        return True

    def enable(self) -> None:
        self.write(self.read().q)
        self._command[wire.ENABLED] = 1

    def write(self, q: Array) -> None:
        self._command[wire.BY_TORQUE] = 0
        self._command[wire.TARGET :] = q

    def write_torques(self, torques_nm: Array) -> None:
        self._command[wire.BY_TORQUE] = 1
        self._command[wire.TARGET :] = torques_nm

    def pace(self, fraction: float) -> None:
        self._command[wire.PACE] = fraction

    def stop(self) -> None:
        self._command[wire.ENABLED] = 0


class SimSensor(_SimDevice):
    """A simulated `ForceSensor`. Like a real one, it gets counts, and converts them as the cell file says."""

    def __init__(self, port: wire.Port, sensor: Sensor) -> None:
        super().__init__(port)
        self._convert = partial(wrench_from_counts, sensor.wrist) if sensor.wrist else sensor.wrench_from_counts.dot

    def read(self) -> WrenchReading:
        wrench = self._convert(self._reading[wire.WRENCH : wire.JOINTS])
        return WrenchReading(wrench, self._reading.item(wire.WRENCH_TIME))


class SimGripper(_SimDevice):
    """A simulated `Gripper`. Orders are numbered, so that it counts as moving from the moment that one is given."""

    def read(self) -> GripperReading:
        width_m, finished_order, holding = self._reading[wire.WIDTH : wire.HOLDING + 1].tolist()
        moving = finished_order != self._command.item(wire.GRIP)
        return GripperReading(width_m, moving, bool(holding))

    def write(self, closed: bool) -> None:
        order = abs(self._command[wire.GRIP]) + 1
        self._command[wire.GRIP] = order if closed else -order


class SimIO(_SimDevice):
    """A simulated `DigitalIO`. Each input reads back the output of the same number."""

    def read(self, channel: int) -> bool:
        return bool(int(self._reading[wire.SIGNALS]) >> channel & 1)

    def write(self, channel: int, on: bool) -> None:
        others = int(self._command[wire.OUTPUTS]) & ~(1 << channel)
        self._command[wire.OUTPUTS] = others | on << channel


def devices_on(port: wire.Port, robot: Robot) -> Devices:
    """Return drivers for the devices that a robot has, all on one port."""
    return Devices(
        SimArm(port),
        SimSensor(port, robot.sensor) if robot.sensor else None,
        SimGripper(port) if robot.gripper else None,
        SimIO(port) if robot.io else None,
        shared_clock=True,
    )


def call_simulator(path: Path, greeting: dict[str, Any]) -> tuple[Socket, dict[str, Any]]:
    """Connect, send the JSON greeting with which every conversation opens, and return the socket and the answer.

    `DeviceFault` means that it is worth trying again, and a plain `CellError` that it is not.
    """
    try:
        socket = Client(str(path), family="AF_UNIX")
        socket.send_bytes(json.dumps(greeting).encode())
        answer: dict[str, Any] = json.loads(socket.recv_bytes())
    except (EOFError, OSError):
        raise DeviceFault("no simulator runs for this cell; start it with `cellwright sim CELL`") from None
    if "error" in answer:
        socket.close()
        if answer.get("final"):
            raise CellError(answer["error"])
        raise DeviceFault(answer["error"])
    return socket, answer


class SimFeeder:
    """A `PartFeeder` in a simulator that runs in another process. Each call is a conversation of its own."""

    def __init__(self, cell: Cell, name: str, broker_port: int) -> None:
        self._name = name
        self._path = wire.socket_path(cell.name, broker_port)

    def read(self) -> FeederReading:
        answer = self._call()
        detections = [
            Detection(time_s, Pose(np.array(position_m), rotation_from_quaternion(quaternion)))
            for time_s, position_m, quaternion in answer["sightings"]
        ]
        return FeederReading(answer["time_s"], answer["trips_s"], detections)

    def poll(self) -> None:
        """Do nothing, because the simulator watches the feeder by itself."""

    def present(self, part: str) -> bool:
        return bool(self._call(present=part)["presented"])

    def emulator(self) -> dict[str, Any]:
        """Return the address of the emulator of its I/O module."""
        where: dict[str, Any] = self._call()["emulators"]["feeder"]
        return where

    def _call(self, **request: str) -> dict[str, Any]:
        socket, answer = call_simulator(self._path, {"feeder": self._name, **request})
        socket.close()
        return answer


def _attach(path: Path, greeting: dict[str, Any]) -> tuple[Socket, dict[str, Any]]:
    """Become a robot's agent. If the last one has only just died, wait for its control loop to let go."""
    deadline_wall_s = time.monotonic() + _LET_GO_WALL_S
    while True:
        try:
            return call_simulator(path, greeting)
        except CellError as refusal:
            if isinstance(refusal, DeviceFault) or time.monotonic() > deadline_wall_s:
                raise
        time.sleep(_LET_GO_WALL_S / 40)


def connect(cell: Cell, name: str, broker_port: int) -> Connection:
    """Attach to a robot in a running simulator. One with hardware drivers is reached through its emulators."""
    robot = cell.robots[name]
    greeting = {"attach": name, "joints": len(robot.home), "period_s": 1 / robot.rate}
    socket, answer = _attach(wire.socket_path(cell.name, broker_port), greeting)
    port = wire.Port(len(robot.home))
    # Devices keep their state while no agent runs: a closed gripper stays closed.
    port.command[:] = answer["command"]
    port.reading[:] = answer["reading"]
    if not robot.on_hardware:
        return Connection(devices_on(port, robot), SimClock(socket, port), socket.close)

    # Only the time comes through the port. All else goes over the emulators' wires.
    with contextlib.ExitStack() as undo:
        undo.callback(socket.close)
        clock = SimClock(socket, port, idles=False)
        now = partial(port.reading.item, wire.TIME)
        wired = rig.connect(robot, clock, now, cell.process_outputs, answer["emulators"])
        undo.callback(wired.close)
        clock.tick()
        return replace(wired, close=undo.pop_all().close)
