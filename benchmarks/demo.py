"""The demo with all its processes: success, speed and memory, on a quiet machine and on a busy one."""

import contextlib
import json
import os
import statistics
import subprocess
import sys
import time

import psutil

from tests.support import CELLWRIGHT, background


def run(seed):
    """Return the demo's report, and the most memory that any one of its processes had."""
    command = [*CELLWRIGHT, "demo", "--speed", "max", "--seed", seed, "--json"]
    peak_bytes = 0
    with background(*command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as demo:
        parent = psutil.Process(demo.pid)
        while demo.poll() is None:
            with contextlib.suppress(psutil.Error):
                peak_bytes = max(peak_bytes, *(each.memory_info().rss for each in (parent, *parent.children(True))))
            time.sleep(0.25)
        return json.loads(demo.stdout.read()), peak_bytes


def measure():
    reports, peaks_bytes = zip(*map(run, range(10)), strict=True)
    ratios = [report["cell_time_s"] / report["wall_time_s"] for report in reports]
    yield "seeds done, of 10", sum(report["outcome"] == "done" for report in reports)
    yield "median cell time, s", statistics.median(report["cell_time_s"] for report in reports)
    yield "cell time ÷ wall time, median", statistics.median(ratios)
    yield "cell time ÷ wall time, least", min(ratios)
    yield "largest process, MB", max(peaks_bytes) / 1e6
    yield "peak force, N", max(step["peak_force_n"] for report in reports for step in report["steps"])
    yield "worst rail error, mm", max(report["simulator"]["parts"]["RAIL"]["error_m"] for report in reports) * 1e3
    yield "deepest penetration, µm", max(report["simulator"]["max_penetration_m"] for report in reports) * 1e6
    with contextlib.ExitStack() as load:
        for _ in range(3 * os.cpu_count()):
            load.enter_context(background(sys.executable, "-c", "while True: pass"))
        busy, _ = run(0)
    yield "busy machine: done", int(busy["outcome"] == "done")
    yield "busy machine: cell time ÷ quiet", busy["cell_time_s"] / reports[0]["cell_time_s"]
    yield "busy machine: wall time ÷ quiet", busy["wall_time_s"] / reports[0]["wall_time_s"]
