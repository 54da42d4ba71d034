"""The 99th percentile of how late a real agent's 500 Hz loop wakes, beside that of an empty sleeping loop.

The agent keeps the real clock, with devices in memory. It plans and makes move after move for an orchestrator on
Mosquitto, and publishes all that it usually does. The empty loop has the same priority, and the machine to itself.
"""

import asyncio
import contextlib
import multiprocessing
import subprocess
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from agents.runtime import loop
from agents.runtime.daemon import Agent
from cellwright import Client, Job
from drivers.clock import RealClock, raise_priority
from drivers.devices import Connection
from drivers.mqtt.broker import Broker
from drivers.sim import wire
from drivers.sim.devices import devices_on
from tasks.world.cell_file import load_cell
from tests.support import CELLWRIGHT, PATIENCE_S, STARTER_CELL, background, broker_process, free_port

ROUNDS = 5
PERIOD_S = 0.002
MOVES = 12
CONTEXT = multiprocessing.get_context("fork")
GOALS = [{"position": ["450 mm", y, "250 mm"], "rpy": ["180 deg", "0 deg", "0 deg"]} for y in ("-50 mm", "50 mm")]


class Log:
    """How late each tick was, in memory that all the processes share."""

    def __init__(self):
        self.late_s = CONTEXT.RawArray("d", 500_000)
        self.count = CONTEXT.RawValue("i")

    def note(self, late_s):
        self.late_s[self.count.value] = late_s
        self.count.value += 1


def connection(robot, log):
    """Return devices in memory, whose arm is wherever it was last sent, and a real clock that logs its lateness."""
    port = wire.Port(len(robot.home))
    noise = np.random.default_rng(0)
    port.reading[wire.JOINTS :] = port.command[wire.TARGET :] = robot.home_q

    class Watched(RealClock):
        def tick(self):
            due_s = self._due_s + PERIOD_S
            now_s = super().tick()
            log.note(now_s - due_s)
            port.reading[wire.TIME] = port.reading[wire.WRENCH_TIME] = now_s
            port.reading[wire.WRENCH :] = *0.01 * noise.normal(size=6), *port.command[wire.TARGET :]
            return now_s

    return Connection(replace(devices_on(port, robot), shared_clock=False), Watched(PERIOD_S), lambda: None)


def agent(url, log):
    """Run an agent for the starter cell on those devices, until the process is ended."""
    cell = load_cell(STARTER_CELL).cell
    pipe, _ = loop.start("arm", cell.robots["arm"], lambda: connection(cell.robots["arm"], log))
    asyncio.run(Agent(cell, "arm", Broker.parse(url), pipe).serve())


def ours_s():
    """Run one job of moves, and return how late each of the agent's ticks was."""
    lines = [{"move": {"to": goal, "path": "line"}} for goal in GOALS]
    log = Log()
    job = Job("moves", {"move": {"to": GOALS[1]}}, {"repeat": {"times": MOVES // 2, "steps": lines}})
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as running:
        url = running.enter_context(broker_process("mosquitto", Path(folder), free_port()))
        command = [*CELLWRIGHT, "orchestrator", STARTER_CELL, "--state", folder, "--broker", url]
        running.enter_context(background(*command, stderr=subprocess.DEVNULL))
        process = CONTEXT.Process(target=agent, args=(url, log))
        process.start()
        running.callback(process.join)
        running.callback(process.terminate)
        client = running.enter_context(Client(url, load_cell(STARTER_CELL).cell.name))
        queued = client.submit(job)
        first = log.count.value
        report = client.wait(queued, PATIENCE_S)
        assert report.outcome == "done", report
        return log.late_s[first : log.count.value]


def empty_loop(ticks, log):
    """Sleep through so many periods, and log how late each wakes."""
    raise_priority()
    due_s = time.monotonic()
    for _ in range(ticks):
        due_s += PERIOD_S
        time.sleep(max(due_s - time.monotonic(), 0.0))
        late_s = time.monotonic() - due_s
        log.note(late_s)
        due_s += max(late_s - PERIOD_S, 0.0)  # Like ours, it does not make up for ticks that it has missed.


def samples_s():
    """Return each round's 99th percentile: for the agent, and for the empty loop."""
    ours = []
    empty = []
    for _ in range(ROUNDS):
        late_s = ours_s()
        log = Log()
        process = CONTEXT.Process(target=empty_loop, args=(len(late_s), log))
        process.start()
        process.join()
        ours.append(np.percentile(late_s, 99))
        empty.append(np.percentile(log.late_s[: len(late_s)], 99))
    return ours, empty
