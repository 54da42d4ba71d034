"""Serves the world to agents over a Unix socket, in lockstep with those that are working."""

import fcntl
import json
import logging
import math
import select
import socket
import time
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np

from drivers.sim import wire as wire
from simulator.emulators.bank import Bank
from simulator.world import World, steps_in
from tasks.core.errors import CellError
from tasks.protocol.messages import DEAD_AFTER_WALL_S

log = logging.getLogger(__name__)

_LARGEST = 1e9
_CATCH_UP_WALL_S = 0.05  # After a longer hold, the world does not sprint to make up the time.


@dataclass(eq=False)
class _Caller:
    connection: Connection
    heard_wall_s: float
    robot: str | None = None  # Until it has attached.
    period_steps: int = 0
    wake_step: int | None = None  # When its next reading is due. None while it is idle.
    asked: bool = False  # It has given its command, and waits for that reading.


class Server:
    """`speed` is cell time over wall time at most. At infinite speed the world stands still while all are idle."""

    def __init__(self, world: World, path: Path, speed: float) -> None:
        self._world = world
        self._path = path
        self._speed = speed
        self._callers: dict[int, _Caller] = {}
        self._due_wall_s = 0.0
        self._bank = Bank(world)
        if self._bank.emulators:  # Wires take real time, however short.
            self._speed = min(speed, 1.0)

    def serve(self) -> None:
        with self._path.with_suffix(".lock").open("w") as lock, socket.socket(socket.AF_UNIX) as listener:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise CellError(f"cell {self._world.cell.name} is being simulated already; stop that first") from None
            self._path.unlink(missing_ok=True)
            listener.bind(str(self._path))
            listener.listen()
            log.info("ready, with every part at its start; if jobs have moved any, run `cellwright reset --parts`")
            try:
                while True:
                    self._turn(listener)
            finally:
                self._bank.close()
                self._path.unlink(missing_ok=True)
                self._path.with_suffix(".lock").unlink(missing_ok=True)

    def _turn(self, listener: socket.socket) -> None:
        wait_s = max(self._due_wall_s - time.monotonic(), 0.0) if self._may_advance() else wire.KEEP_ALIVE_WALL_S
        ready = select.select([listener.fileno(), *self._callers], [], [], wait_s)[0]
        now_wall_s = time.monotonic()
        for descriptor in ready:
            if descriptor == listener.fileno():
                connection = Connection(listener.accept()[0].detach())
                self._callers[connection.fileno()] = _Caller(connection, now_wall_s)
            else:
                self._hear(self._callers[descriptor], now_wall_s)
        if now_wall_s >= self._due_wall_s and self._may_advance():
            self._advance(now_wall_s)
            return
        for caller in self._working():
            if not caller.asked and now_wall_s - caller.heard_wall_s > DEAD_AFTER_WALL_S:
                log.warning("%s's agent has gone silent, so its arm holds", caller.robot)
                self._detach(caller)

    def _working(self) -> list[_Caller]:
        return [caller for caller in self._callers.values() if caller.wake_step is not None]

    def _may_advance(self) -> bool:
        if working := self._working():
            return all(caller.asked for caller in working if caller.wake_step == self._world.steps)
        return self._speed < math.inf

    def _advance(self, now_wall_s: float) -> None:
        """Commands act a tick late, so the world takes its next steps while the agents think."""
        world = self._world
        before_s = self._world.time_s
        self._bank.serve()
        for caller in self._working():
            if caller.wake_step == world.steps:
                self._wake(caller, now_wall_s)
        steps = min(((caller.wake_step or 0) - world.steps for caller in self._working()), default=4)
        world.advance(min(steps, 4) if self._bank.emulators else steps)
        self._due_wall_s = max(self._due_wall_s, now_wall_s - _CATCH_UP_WALL_S)
        self._due_wall_s += (world.time_s - before_s) / self._speed

    def _wake(self, caller: _Caller, now_wall_s: float) -> None:
        robot = self._world.robots[str(caller.robot)]
        robot.latch()
        working = robot.port.command[wire.REQUEST] == wire.TICK
        caller.wake_step = self._world.steps + caller.period_steps if working else None
        caller.asked = False
        caller.heard_wall_s = now_wall_s
        try:
            wire.send(caller.connection.fileno(), robot.port.reading)
        except OSError:
            self._detach(caller)

    def _hear(self, caller: _Caller, now_wall_s: float) -> None:
        caller.heard_wall_s = now_wall_s
        try:
            if caller.robot is None:
                answer = self._greet(caller, json.loads(caller.connection.recv_bytes(4096)))
                caller.connection.send_bytes(json.dumps(answer).encode())
                return
            command = self._world.robots[caller.robot].port.command
            wire.receive(caller.connection.fileno(), frame := np.empty_like(command))
            if not math.hypot(*frame.tolist()) < _LARGEST:
                raise ValueError("not a command")
            # An agent that talks to emulators has only its clock here.
            used = 1 if caller.robot in self._bank.emulators else len(frame)
            command[:used] = frame[:used]
        except (EOFError, OSError, ValueError, KeyError, TypeError, AttributeError, OverflowError):
            self._detach(caller)
            return
        if command[wire.REQUEST] == wire.TICK and caller.wake_step is not None:
            caller.asked = True
        elif command[wire.REQUEST] != wire.PAUSE:
            # An agent that starts or ends its work is answered at once.
            self._wake(caller, now_wall_s)

    def _greet(self, caller: _Caller, greeting: dict[str, Any]) -> dict[str, Any]:
        if greeting.get("restock"):
            self._world.restock()
        if "drop" in greeting and (fingers := self._world.robots[greeting["drop"]].fingers):
            fingers.release()
        if "unplug" in greeting:
            self._bank.emulators[greeting["unplug"]][greeting["slot"]].unplug()
        if "feeder" in greeting:
            if (feeder := self._world.feeders.get(greeting["feeder"])) is None:
                return {"error": "the simulator has no such feeder; start both from the same cell file"}
            if "present" in greeting:
                return {"presented": feeder.present(greeting["present"])}
            time_s, trips_s, detections = feeder.read()
            seen = [(seen_s, pose.position_m.tolist(), pose.quaternion) for seen_s, pose in detections]
            return {
                "time_s": time_s,
                "trips_s": trips_s,
                "sightings": seen,
                "emulators": self._bank.where(greeting["feeder"]),
            }
        if "attach" not in greeting:
            attached = [each.robot for each in self._callers.values() if each.robot]
            return self._world.truth().model_dump(mode="json") | {"attached": attached}
        name = greeting["attach"]
        robot = self._world.cell.robots.get(name)
        if robot is None or len(robot.home) != greeting["joints"]:
            return {"error": f"the simulator has no such robot as {name}; start both from the same cell file"}
        if any(other.robot == name for other in self._callers.values()):
            return {"error": f"{name} has an agent already; stop that one first", "final": True}
        caller.robot = name
        caller.period_steps = steps_in(greeting["period_s"])
        port = self._world.robots[name].port
        return {"command": port.command.tolist(), "reading": port.reading.tolist(), "emulators": self._bank.where(name)}

    def _detach(self, caller: _Caller) -> None:
        if not caller.connection.closed:
            del self._callers[caller.connection.fileno()]
            caller.connection.close()
        if caller.robot and caller.robot not in self._bank.emulators:
            self._world.robots[caller.robot].port.command[wire.ENABLED] = 0
            self._world.robots[caller.robot].latch()
