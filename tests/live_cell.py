"""A cell of real processes that a test may kill, freeze and cut off, and the person who looks after it."""

import asyncio
import contextlib
import os
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor

from cellwright.cell_link import connect, new_id
from cellwright.testing.faulty_link import FaultyLink
from drivers.mqtt.broker import Broker
from simulator.judge.truth import ask_truth
from tasks.protocol.requests import Operate, Reset
from tasks.world.cell_file import load_cell
from tests.forked import forked
from tests.support import CELLWRIGHT, PATIENCE_S, background, broker_process, free_port, job_text


class LiveCell(contextlib.ExitStack):
    """The daemons reach the broker through `link`. The test's own requests go straight to it."""

    def __init__(self, path, folder, kind, speed="max", seed=0):
        super().__init__()
        self.path = path
        self.folder = folder
        self.kind = kind
        self.speed = speed
        self.cell = load_cell(path).cell
        self.daemons = {}
        self.broker = Broker("127.0.0.1", free_port())
        self._broker = self.enter_context(contextlib.ExitStack())
        self.link = FaultyLink(self.broker.port, seed)
        self.callback(self.link.close)
        self._log = self.enter_context((folder / "daemons.log").open("a"))

    def up(self):
        self.restart_broker()
        for name in ("sim", "orchestrator", *self.cell.robots):
            self.start(name)
        self.ask(lambda client: client.ready(PATIENCE_S))
        return self

    def stop_broker(self):
        self._broker.close()

    def restart_broker(self):
        self.stop_broker()
        self._broker.enter_context(broker_process(self.kind, self.folder, self.broker.port))

    def start(self, name):
        arguments = {
            "sim": ["sim", self.path, "--speed", self.speed],
            "orchestrator": ["orchestrator", self.path, "--state", self.folder / "state"],
        }.get(name, ["agent", self.path, name, *["--emulate"] * self.cell.on_hardware])
        self.daemons[name] = self.enter_context(
            self.launch(*arguments, "--broker", f"mqtt://127.0.0.1:{self.link.port}")
        )

    def launch(self, *arguments):
        return forked(*arguments, stderr=self._log.name)

    def dashboard(self, *options, **environment):
        """Start one, and return its address."""
        command = [*CELLWRIGHT, "dashboard", "--port", 0, "--broker", self.broker, *options]
        started = background(*command, stdout=subprocess.PIPE, stderr=self._log, env=os.environ | environment)
        self.daemons["dashboard"] = self.enter_context(started)
        return self.daemons["dashboard"].stdout.readline().split()[-1]

    def kill(self, name):
        self.daemons[name].kill()
        self.daemons[name].join()

    @contextlib.contextmanager
    def frozen(self, name):
        os.kill(self.daemons[name].pid, signal.SIGSTOP)
        try:
            yield
        finally:
            os.kill(self.daemons[name].pid, signal.SIGCONT)

    @property
    def log(self):
        return (self.folder / "daemons.log").read_text()

    def ask(self, talk):
        async def connected():
            async with connect(self.broker, self.cell.name) as client:
                return await talk(client)

        with ThreadPoolExecutor(1) as other:  # The browser's driver keeps an event loop running in this thread.
            return other.submit(asyncio.run, connected()).result()

    def submit(self, *steps):
        return self.ask(lambda client: client.submit(job_text(*steps), "job", {}))[0].job

    def status(self):
        return self.ask(lambda client: client.status(PATIENCE_S))

    def report(self, job):
        return self.ask(lambda client: client.query(job, PATIENCE_S)).report

    def finished(self, job):
        async def follow(client):
            async with asyncio.timeout(PATIENCE_S):
                return [report async for report in client.follow(job)][-1]

        return self.ask(follow)

    def operate(self, kind, job=None):
        return self.ask(lambda client: client.operate(Operate(id=new_id(), kind=kind, job=job)))

    def settle(self, decision):
        return self.ask(lambda client: client.operate(Reset(id=new_id(), decision=decision)))

    def all_held(self, *robots):
        async def watch(client):
            async with asyncio.timeout(PATIENCE_S):
                while True:
                    states = (await client.status(PATIENCE_S)).robots
                    if all(states[robot].held and states[robot].online for robot in robots or states):
                        return
                    await asyncio.sleep(0.1)

        self.ask(watch)

    def truth(self):
        return ask_truth(self.cell.name, self.link.port)
