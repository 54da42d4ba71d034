"""Drivers for a robot in the simulator, and the clock that keeps lockstep with it."""

import contextlib
import json
import select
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
from drivers.sim import wire as wire
from drivers.wrist import wrench_from_counts
from tasks.core.errors import CellError, DeviceFault
from tasks.core.poses import Array, Pose, rotation_from_quaternion
from tasks.robots.devices import Sensor
from tasks.robots.robot import Robot
from tasks.world.cell import Cell

_IDLE_WALL_S = 0.05


class _SimDevice:
    def __init__(self, port: wire.Port) -> None:
        self._command = port.command
        self._reading = port.reading


class SimArm(_SimDevice):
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
    def __init__(self, port: wire.Port, sensor: Sensor) -> None:
        super().__init__(port)
        self._convert = partial(wrench_from_counts, sensor.wrist) if sensor.wrist else sensor.wrench_from_counts.dot

    def read(self) -> WrenchReading:
        wrench = self._convert(self._reading[wire.WRENCH : wire.JOINTS])
        return WrenchReading(wrench, self._reading.item(wire.WRENCH_TIME))


class SimGripper(_SimDevice):
    def read(self) -> GripperReading:
        width_m, gripped, holding = self._reading[wire.WIDTH : wire.HOLDING + 1].tolist()
        return GripperReading(width_m, gripped != self._command.item(wire.GRIP), bool(holding))

    def write(self, closed: bool) -> None:
        self._command[wire.GRIP] = (abs(self._command[wire.GRIP]) + 1) * (1 if closed else -1)


class SimIO(_SimDevice):
    """Each input reads back the output of the same number."""

    def read(self, channel: int) -> bool:
        return bool(int(self._reading[wire.SIGNALS]) >> channel & 1)

    def write(self, channel: int, on: bool) -> None:
        others = int(self._command[wire.OUTPUTS]) & ~(1 << channel)
        self._command[wire.OUTPUTS] = others | on << channel


def devices_on(port: wire.Port, robot: Robot) -> Devices:
    return Devices(
        SimArm(port),
        SimSensor(port, robot.sensor) if robot.sensor else None,
        SimGripper(port) if robot.gripper else None,
        SimIO(port) if robot.io else None,
        shared_clock=True,
    )


class SimClock:
    """Each tick trades the port's command for a new reading. The world waits for every working agent."""

    patience_wall_s = 2.5  # Less than anyone holds the world for, so that no cell time passes meanwhile.

    def __init__(self, socket: Socket, port: wire.Port, idles: bool = True) -> None:
        """One that keeps time for emulators never `idles`, since they have watchdogs to be fed."""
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
        deadline = time.monotonic() + wall_s
        while (left_s := deadline - time.monotonic()) > 0:
            if time.monotonic() - self._spoke_wall_s >= wire.KEEP_ALIVE_WALL_S:
                self._exchange(wire.PAUSE)
            if select.select([inbox], [], [], min(left_s, wire.KEEP_ALIVE_WALL_S))[0]:
                return True
        return False

    def _exchange(self, request: float) -> float:
        self._port.command[wire.REQUEST] = request
        self._spoke_wall_s = time.monotonic()
        try:
            wire.send(self._socket.fileno(), self._port.command)
            if request != wire.PAUSE:
                wire.receive(self._socket.fileno(), self._port.reading)
        except (EOFError, OSError):
            raise DeviceFault("the simulator has gone; start it again with `cellwright sim CELL`") from None
        return self._port.reading.item(wire.TIME)


def call_simulator(path: Path, greeting: dict[str, Any]) -> tuple[Socket, dict[str, Any]]:
    """Connect, and trade the one JSON message with which every conversation opens."""
    try:
        socket = Client(str(path), family="AF_UNIX")
        socket.send_bytes(json.dumps(greeting).encode())
        answer: dict[str, Any] = json.loads(socket.recv_bytes())
    except (EOFError, OSError):
        raise DeviceFault("no simulator runs for this cell; start it with `cellwright sim CELL`") from None
    if "error" in answer:
        socket.close()
        raise (CellError if answer.get("final") else DeviceFault)(answer["error"])
    return socket, answer


class SimFeeder:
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
        """The simulator watches by itself."""

    def present(self, part: str) -> bool:
        return bool(self._call(present=part)["presented"])

    def emulator(self) -> dict[str, Any]:
        """Where the emulator of its I/O is."""
        where: dict[str, Any] = self._call()["emulators"]["feeder"]
        return where

    def _call(self, **request: str) -> dict[str, Any]:
        socket, answer = call_simulator(self._path, {"feeder": self._name, **request})
        socket.close()
        return answer


def connect(cell: Cell, name: str, broker_port: int) -> Connection:
    robot = cell.robots[name]
    greeting = {"attach": name, "joints": len(robot.home), "period_s": 1 / robot.rate}
    socket, answer = call_simulator(wire.socket_path(cell.name, broker_port), greeting)
    port = wire.Port(len(robot.home))
    # Devices keep their state while no agent runs: a closed gripper stays closed.
    port.command[:] = answer["command"]
    port.reading[:] = answer["reading"]
    if not robot.on_hardware:
        return Connection(devices_on(port, robot), SimClock(socket, port), socket.close)
    # Only the time comes this way. All else goes over the emulators' wires.
    with contextlib.ExitStack() as undo:
        undo.callback(socket.close)
        clock = SimClock(socket, port, idles=False)
        wired = rig.connect(
            robot, clock, lambda: port.reading.item(wire.TIME), cell.process_outputs, answer["emulators"]
        )
        undo.callback(wired.close)
        clock.tick()
        return replace(wired, close=undo.pop_all().close)
