"""A large cell for timing the orchestrator by itself.

The orchestrator is a real one, on Mosquitto and with its journal on disk. The agents do each step at once.
"""

import asyncio
import contextlib
import json
import subprocess
import tempfile
from pathlib import Path

import psutil

from drivers.mqtt.broker import Broker
from drivers.mqtt.link import Link
from orchestrator.scheduling.scheduler import Scheduler
from orchestrator.storage.journal import Journal
from tasks.protocol.messages import HEARTBEAT_WALL_S, Command, Heartbeat, Order, Reply, Result
from tasks.protocol.topics import Topics
from tasks.world.cell_file import load_cell
from tests.fake_plans import plan, step
from tests.support import CELLWRIGHT, background, broker_process, free_port

TOPICS = Topics("hall")


@contextlib.contextmanager
def hall(robots, jobs, steps=1):
    """Yield the broker and the orchestrator's process. The jobs are in the journal already, each for one robot."""
    with tempfile.TemporaryDirectory() as directory, contextlib.ExitStack() as running:
        folder = Path(directory)
        robot = {"model": "planar", "home": ["0 deg"] * 3, "arm": {"driver": "sim"}}
        cell = folder / "cell.json"
        cell.write_text(json.dumps({"format": 1, "name": "hall", "robots": dict.fromkeys(robots, robot)}))
        with contextlib.closing(Journal(folder / "state")) as journal:
            scheduler = Scheduler(load_cell(cell).cell, journal)
            plans = [plan(*[step(name)] * steps) for name in robots]
            with scheduler.once("fill"):  # One transaction for them all.
                for index in range(jobs):
                    scheduler.submit(str(index), plans[index % len(robots)])
        url = running.enter_context(broker_process("mosquitto", folder, free_port()))
        command = [*CELLWRIGHT, "orchestrator", cell, "--state", folder / "state", "--broker", url, "--quiet"]
        orchestrator = running.enter_context(background(*command, stderr=subprocess.DEVNULL))
        yield Broker.parse(url), psutil.Process(orchestrator.pid)


def agent_link(name, broker, on_command):
    """Return a link, not yet connected, that passes on this robot's commands and ignores its other orders."""
    link = Link(broker)

    def on_order(order):
        if isinstance(order, Command):
            on_command(order)

    link.listen(TOPICS.robot(name, "command"), Order, on_order)
    return link


def report_done(link, name, command):
    link.send(TOPICS.robot(name, "reply"), Reply(id=command.id, robot=name, result=Result(outcome="done")))


async def keep_beating(link, name):
    """Connect the link, and send heartbeats for ever, as often as a real agent does."""
    async with link.connected():
        while True:
            beat = Heartbeat(robot=name, session=name, joints=(0.0, 0.0, 0.0), patience_wall_s=60)
            link.send(TOPICS.robot(name, "heartbeat"), beat, qos=0)
            await asyncio.sleep(HEARTBEAT_WALL_S)
