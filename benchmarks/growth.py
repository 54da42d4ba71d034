"""How costs grow: `check` with the length of a job, and each daemon's memory with the steps that it has run."""

import os
import statistics
import subprocess
import tempfile
from pathlib import Path

import psutil

from tests.live_cell import LiveCell
from tests.support import CELLWRIGHT, STARTER_CELL, background, job_text

SHORT = 100
STEPS = 10_000
WARM_STEPS = 200
JOB_STEPS = 50
SWING = "move: {joints: [%g deg, -100 deg, 105 deg, -95 deg, -90 deg, 0 deg]}"


def check_cost(folder, steps):
    """Return the command's processor time and its peak memory. No two steps are the same."""
    (folder / "job.yaml").write_text(job_text(*(SWING % (30 * (-1) ** n + n / 100) for n in range(steps))))
    with subprocess.Popen(
        [*CELLWRIGHT, "check", STARTER_CELL, folder / "job.yaml"], stdout=subprocess.DEVNULL
    ) as check:
        _, status, usage = os.wait4(check.pid, 0)
    assert status == 0
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss


class NewInterpreters(LiveCell):
    """A forked daemon would count the modules of all the others as its own memory."""

    def launch(self, *arguments):
        return background(*CELLWRIGHT, *arguments, "--quiet")


def memory_bytes(live):
    daemons = {name: psutil.Process(process.pid) for name, process in live.daemons.items()}
    (daemons["control loop"],) = daemons["arm"].children()
    return {name: process.memory_info().rss for name, process in daemons.items()}


def work(live, steps):
    job = f"repeat: {{times: {JOB_STEPS // 2}, steps: [{{{SWING % 0.01}}}, {{{SWING % 0}}}]}}"
    for _ in range(steps // JOB_STEPS):
        assert live.finished(live.submit(job)).outcome == "done"


def measure():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        rounds = [(check_cost(folder, SHORT), check_cost(folder, 10 * SHORT)) for _ in range(3)]
        for index, what in enumerate(("time", "memory")):
            short, long = (statistics.median(each[length][index] for each in rounds) for length in (0, 1))
            yield f"check, {10 * SHORT:,} steps ÷ {SHORT}: {what}", long / short
        with NewInterpreters(STARTER_CELL, folder, "mosquitto").up() as live:
            live.dashboard()
            work(live, WARM_STEPS)
            before = memory_bytes(live)
            work(live, STEPS)
            for daemon, after in memory_bytes(live).items():
                yield f"memory after {STEPS:,} steps ÷ before: {daemon}", after / before[daemon]
