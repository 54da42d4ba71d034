"""Serves the world to agents over a Unix socket, in lockstep with those that are working.

Every connection opens with one JSON message, the greeting, which gets one JSON answer. A greeting may ask for the
truth, work a feeder, or attach an agent to a robot. An attached agent then trades commands for readings, as the
frames of `drivers.sim.wire`. The world does not step past a working agent's tick until it has that agent's command.
"""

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

from drivers.sim import wire
from simulator.emulators.bank import Bank
from simulator.world import TICK_STEPS, World, steps_in
from tasks.core.errors import CellError
from tasks.protocol.messages import DEAD_AFTER_WALL_S
from tasks.protocol.proofs import proof_of, simulator_proof_path

log = logging.getLogger(__name__)

_LARGEST_COMMAND = 1e9  # A frame with larger values, or with NaN, is junk.
_LONGEST_GREETING_BYTES = 4096
_CATCH_UP_WALL_S = 0.05  # After a longer pause, the world does not sprint to make up the time.


@dataclass(eq=False)
class _Caller:
    """One connection to the server."""

    connection: Connection
    heard_wall_s: float
    robot: str | None = None  # None until it has attached.
    period_steps: int = 0
    wake_step: int | None = None  # When its next reading is due. None while it is idle.
    asked: bool = False  # It has given its command, and waits for that reading.


class Server:
    """The simulator's daemon.

    `speed` is the most cell time that may pass in a second of wall time. At infinite speed the world is paused while
    every agent is idle.
    """

    def __init__(self, world: World, path: Path, speed: float) -> None:
        self._world = world
        self._path = path
        self._bank = Bank(world)
        self._speed = min(speed, 1.0) if self._bank.emulators else speed  # Wires take real time, however short.
        self._callers: dict[int, _Caller] = {}  # By file descriptor.
        self._due_wall_s = 0.0  # When the world may next advance.

    def serve(self) -> None:
        """Listen at the path until the process is interrupted."""
        lock_path = self._path.with_suffix(".lock")
        with lock_path.open("w") as lock, socket.socket(socket.AF_UNIX) as listener:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise CellError(f"cell {self._world.cell.name} is being simulated already; stop that first") from None
            proof_path = simulator_proof_path(self._path)
            proof_path.write_text(proof_of(self._world.cell).model_dump_json())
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
                proof_path.unlink(missing_ok=True)
                lock_path.unlink(missing_ok=True)

    def _turn(self, listener: socket.socket) -> None:
        """Go once round the loop: hear whoever has spoken, and advance the world if it is due and nobody is behind."""
        wait_s = max(self._due_wall_s - time.monotonic(), 0.0) if self._may_advance() else wire.KEEP_ALIVE_WALL_S
        readable, _, _ = select.select([listener.fileno(), *self._callers], [], [], wait_s)
        now_wall_s = time.monotonic()
        for descriptor in readable:
            if descriptor == listener.fileno():
                accepted, _ = listener.accept()
                connection = Connection(accepted.detach())
                self._callers[connection.fileno()] = _Caller(connection, now_wall_s)
            else:
                self._hear(self._callers[descriptor], now_wall_s)
        if now_wall_s >= self._due_wall_s and self._may_advance():
            self._advance(now_wall_s)
        else:
            self._detach_the_silent(now_wall_s)

    def _working(self) -> list[_Caller]:
        return [caller for caller in self._callers.values() if caller.wake_step is not None]

    def _may_advance(self) -> bool:
        if working := self._working():
            return all(caller.asked for caller in working if caller.wake_step == self._world.steps)
        return self._speed < math.inf

    def _advance(self, now_wall_s: float) -> None:
        """Send the readings that are due, and step to the next tick of any agent.

        Commands act a tick late, so the world takes these steps while the agents work out their next ones.
        """
        world = self._world
        before_s = world.time_s
        self._bank.serve()
        for caller in self._working():
            if caller.wake_step == world.steps:
                self._answer_command(caller, now_wall_s)
        steps = min(((caller.wake_step or 0) - world.steps for caller in self._working()), default=TICK_STEPS)
        if self._bank.emulators:  # They must be served often, however slow the agents' rates.
            steps = min(steps, TICK_STEPS)
        world.advance(steps)
        self._due_wall_s = max(self._due_wall_s, now_wall_s - _CATCH_UP_WALL_S)
        self._due_wall_s += (world.time_s - before_s) / self._speed

    def _answer_command(self, caller: _Caller, now_wall_s: float) -> None:
        """Put an agent's last command into force, and send it its robot's reading."""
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
        """Take one message. A caller that has left, or sends junk of any kind, is dropped."""
        caller.heard_wall_s = now_wall_s
        try:
            if caller.robot is None:
                greeting = json.loads(caller.connection.recv_bytes(_LONGEST_GREETING_BYTES))
                caller.connection.send_bytes(json.dumps(self._greet(caller, greeting)).encode())
                return
            request = self._receive_command(caller.connection, caller.robot)
        except (EOFError, OSError, ValueError, KeyError, TypeError, AttributeError, OverflowError):
            self._detach(caller)
            return
        if request == wire.TICK and caller.wake_step is not None:
            caller.asked = True
        elif request != wire.PAUSE:  # An agent that starts or ends its work is answered at once.
            self._answer_command(caller, now_wall_s)

    def _receive_command(self, connection: Connection, robot: str) -> float:
        """Copy a command into the robot's port, and return what kind of request it is."""
        command = self._world.robots[robot].port.command
        frame = np.empty_like(command)
        wire.receive(connection.fileno(), frame)
        if not math.hypot(*frame.tolist()) < _LARGEST_COMMAND:
            raise ValueError("not a command")
        if robot in self._bank.emulators:  # The emulators command this robot, and its agent has only its clock here.
            command[wire.REQUEST] = frame[wire.REQUEST]
        else:
            command[:] = frame
        return frame.item(wire.REQUEST)

    def _greet(self, caller: _Caller, greeting: dict[str, Any]) -> dict[str, Any]:
        """Do what a greeting asks, and return the answer. Unless it is for a feeder or a robot, that is the truth."""
        self._intervene(greeting)
        if "feeder" in greeting:
            return self._work_feeder(greeting)
        if "attach" in greeting:
            return self._attach(caller, greeting)
        attached = [other.robot for other in self._callers.values() if other.robot]
        return self._world.truth().model_dump(mode="json") | {"attached": attached}

    def _intervene(self, greeting: dict[str, Any]) -> None:
        """Do what a person in the cell could: put the parts back, knock one out of a gripper, or pull a cable."""
        if greeting.get("restock"):
            self._world.restock()
        if "drop" in greeting and (fingers := self._world.robots[greeting["drop"]].fingers):
            fingers.release()
        if "unplug" in greeting:
            self._bank.emulators[greeting["unplug"]][greeting["slot"]].unplug()

    def _work_feeder(self, greeting: dict[str, Any]) -> dict[str, Any]:
        """Have a feeder present a part, or else read it. Its detections go under the key "sightings"."""
        name = greeting["feeder"]
        feeder = self._world.feeders.get(name)
        if feeder is None:
            return {"error": "the simulator has no such feeder; start both from the same cell file"}
        if "present" in greeting:
            return {"presented": feeder.present(greeting["present"])}
        reading = feeder.read()
        return {
            "time_s": reading.time_s,
            "trips_s": reading.trips_s,
            "sightings": [(seen_s, pose.position_m.tolist(), pose.quaternion) for seen_s, pose in reading.detections],
            "emulators": self._bank.where(name),
        }

    def _attach(self, caller: _Caller, greeting: dict[str, Any]) -> dict[str, Any]:
        """Make the caller a robot's agent. An error that is "final" will not go away by trying again."""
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

    def _detach_the_silent(self, now_wall_s: float) -> None:
        for caller in self._working():
            if not caller.asked and now_wall_s - caller.heard_wall_s > DEAD_AFTER_WALL_S:
                log.warning("%s's agent has gone silent, so its arm holds", caller.robot)
                self._detach(caller)

    def _detach(self, caller: _Caller) -> None:
        """Close a connection, and stop its arm as a controller's watchdog would. An emulator has its own watchdog."""
        if not caller.connection.closed:
            del self._callers[caller.connection.fileno()]
            caller.connection.close()
        if caller.robot and caller.robot not in self._bank.emulators:
            robot = self._world.robots[caller.robot]
            robot.port.command[wire.ENABLED] = 0
            robot.latch()
