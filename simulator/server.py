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

from drivers import sim_wire as wire
from simulator.world import World, steps_in
from tasks.errors import CellError
from tasks.messages import DEAD_AFTER_WALL_S

log = logging.getLogger(__name__)

_CATCH_UP_WALL_S = 0.05  # After a longer hold, the world does not sprint to make up the time.


@dataclass(eq=False)
class _Caller:
    connection: Connection
    heard_wall_s: float
    robot: str | None = None  # Until it has attached.
    period_steps: int = 0
    working: bool = False
    wake_step: int | None = None  # Set while it waits for the world.


class Server:
    """`speed` is cell time over wall time at most. At infinite speed the world stands still while all are idle."""

    def __init__(self, world: World, path: Path, speed: float) -> None:
        self._world, self._path, self._speed = world, path, speed
        self._callers: dict[int, _Caller] = {}
        self._due_wall_s = 0.0

    def serve(self) -> None:
        with self._path.with_suffix(".lock").open("w") as lock, socket.socket(socket.AF_UNIX) as listener:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise CellError(f"cell {self._world.cell.name} is being simulated already; stop that first") from None
            self._path.unlink(missing_ok=True)
            listener.bind(str(self._path))
            listener.listen()
            log.info("cell %s is ready for its agents", self._world.cell.name)
            try:
                while True:
                    self._turn(listener)
            finally:
                self._path.unlink(missing_ok=True)
                self._path.with_suffix(".lock").unlink(missing_ok=True)

    def _turn(self, listener: socket.socket) -> None:
        working = [caller for caller in self._callers.values() if caller.working]
        held = any(caller.wake_step is None for caller in working) or (not working and self._speed == math.inf)
        wait_s = wire.KEEP_ALIVE_WALL_S if held else max(self._due_wall_s - time.monotonic(), 0.0)
        ready = select.select([listener.fileno(), *self._callers], [], [], wait_s)[0]
        now_wall_s = time.monotonic()
        for descriptor in ready:
            if descriptor == listener.fileno():
                connection = Connection(listener.accept()[0].detach())
                self._callers[connection.fileno()] = _Caller(connection, now_wall_s)
            else:
                self._hear(self._callers[descriptor], now_wall_s)
        for caller in working:
            if caller.wake_step is None and now_wall_s - caller.heard_wall_s > DEAD_AFTER_WALL_S:
                log.warning("%s's agent has gone silent, so its arm holds", caller.robot)
                self._detach(caller)
        working = [caller for caller in self._callers.values() if caller.working]
        if now_wall_s >= self._due_wall_s and all(caller.wake_step is not None for caller in working):
            self._advance(working, now_wall_s)

    def _advance(self, working: list[_Caller], now_wall_s: float) -> None:
        world = self._world
        if not working and self._speed == math.inf:
            return
        before_s = world.time_s
        world.advance(min(((caller.wake_step or 0) - world.steps for caller in working), default=4))
        self._due_wall_s = max(self._due_wall_s, now_wall_s - _CATCH_UP_WALL_S)
        self._due_wall_s += (world.time_s - before_s) / self._speed
        for caller in working:
            if caller.wake_step == world.steps:
                caller.wake_step, caller.heard_wall_s = None, now_wall_s
                self._send_reading(caller)

    def _hear(self, caller: _Caller, now_wall_s: float) -> None:
        caller.heard_wall_s = now_wall_s
        try:
            if caller.robot is None:
                answer = self._greet(caller, json.loads(caller.connection.recv_bytes(4096)))
                caller.connection.send_bytes(json.dumps(answer).encode())
                return
            command = self._world.robots[caller.robot].port.command
            caller.connection.recv_bytes_into(command.data)
        except (EOFError, OSError, ValueError, KeyError):
            self._detach(caller)
            return
        request = command[wire.REQUEST]
        if request == wire.TICK and caller.working:
            caller.wake_step = self._world.steps + caller.period_steps
            return
        # An agent that starts work joins at the present instant, which holds the world from now on.
        caller.working = bool(request != wire.IDLE)
        self._send_reading(caller)

    def _greet(self, caller: _Caller, greeting: dict[str, Any]) -> dict[str, Any]:
        if greeting.get("restock"):
            self._world.restock()
        if "attach" not in greeting:
            return self._world.truth().model_dump(mode="json")
        name = greeting["attach"]
        robot = self._world.cell.robots.get(name)
        if robot is None or len(robot.home) != greeting["joints"]:
            return {"error": f"the simulator has no such robot as {name}; start both from the same cell file"}
        if any(other.robot == name for other in self._callers.values()):
            return {"error": f"{name} has an agent already; stop that one first", "final": True}
        caller.robot, caller.period_steps = name, steps_in(greeting["period_s"])
        port = self._world.robots[name].port
        return {"command": port.command.tolist(), "reading": port.reading.tolist()}

    def _send_reading(self, caller: _Caller) -> None:
        try:
            caller.connection.send_bytes(self._world.robots[str(caller.robot)].port.reading.data)
        except OSError:
            self._detach(caller)

    def _detach(self, caller: _Caller) -> None:
        if not caller.connection.closed:
            del self._callers[caller.connection.fileno()]
            caller.connection.close()
        if caller.robot:
            self._world.robots[caller.robot].port.command[wire.ENABLED] = 0
