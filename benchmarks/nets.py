"""Measures the time and memory that `net analyze` takes for a large public net, with and without rates."""

import json
import os
import subprocess
import sys
import time

from tests.support import CELLWRIGHT, SHARED_DATA

NETS = SHARED_DATA / "pnml"


def analyzed(*arguments):
    """Return the command's report, its time and its peak memory in MB."""
    started_s = time.perf_counter()
    with subprocess.Popen([*CELLWRIGHT, "net", "analyze", *arguments, "--json"], stdout=subprocess.PIPE) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, output
    peak_bytes = usage.ru_maxrss if sys.platform == "darwin" else usage.ru_maxrss * 1024  # Linux gives it in KiB.
    return json.loads(output), time.perf_counter() - started_s, peak_bytes / 1e6


def measure():
    """Yield each figure with its label."""
    if not NETS.is_dir():
        print("nets: skipped, because the public nets are not beside this checkout", file=sys.stderr)
        return
    kanban = NETS / "Kanban-PT-00005.pnml"
    report, duration_s, peak_mb = analyzed(kanban)
    yield "Kanban-5: states", report["states"]
    yield "Kanban-5: net analyze, s", duration_s
    yield "Kanban-5: peak memory, MB", peak_mb
    report, duration_s, peak_mb = analyzed(kanban, "--rates", NETS / "kanban-rates.json")
    assert report["method"] == "markov"
    yield "Kanban-5 with rates: throughput of tin4, 1/s", report["throughput"]["tin4"]
    yield "Kanban-5 with rates: net analyze, s", duration_s
    yield "Kanban-5 with rates: peak memory, MB", peak_mb
