"""What 20 open dashboards and a recorder cost the control tick, at real speed."""

import asyncio
import contextlib
import http.client
import statistics
import subprocess
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from urllib.parse import urlsplit

from cellwright.recording.run import read_run
from tests.live_cell import LiveCell
from tests.support import CELLWRIGHT, STARTER_CELL, background, wait_until

PAGES = 20
ROUNDS = 24
BEATS = 25
MOVE = "move: {joints: [170 deg, -100 deg, 105 deg, -95 deg, -90 deg, 0 deg], speed: 2 mm/s}"


@contextlib.contextmanager
def page(address):
    """Give a function that asks as the page does, and tells whether the arm was shown at work."""
    with contextlib.closing(http.client.HTTPConnection(urlsplit(address).netloc)) as connection:

        def shows_work():
            connection.request("GET", "/page/live")
            return b"ASMBUSY" in connection.getresponse().read()

        yield shows_work


@contextlib.contextmanager
def pages_open(address):
    """Browsers draw on their own machines, so that is left out."""
    over = threading.Event()

    def look():
        with page(address) as shows_work:
            while not over.wait(0.2):
                assert shows_work()

    with page(address) as shows_work:
        wait_until(shows_work, "the dashboard to catch up")
    with ThreadPoolExecutor(PAGES) as pool:
        looks = [pool.submit(look) for _ in range(PAGES)]
        try:
            yield
        finally:
            over.set()
    for each in looks:  # A page that had stopped asking would flatter the figure.
        each.result()


async def ticks_wall_s(client):
    found = []
    for _ in range(BEATS):
        await asyncio.sleep(0.1)
        found += [beat.tick_wall_s for beat in client.heartbeats.values()]
    return statistics.median(found[5:])


def measure():
    with (
        tempfile.TemporaryDirectory() as folder,
        LiveCell(STARTER_CELL, Path(folder), "mosquitto", speed="1").up() as live,
    ):
        live.submit(MOVE)
        wait_until(lambda: live.status().robots["arm"].state == "ASMBUSY", "the move")
        address = live.dashboard()
        ratios = []
        alone_s = []
        for turn in range(ROUNDS):  # In turns, since the machine's own speed wanders.
            command = [*CELLWRIGHT, "record", Path(folder, str(turn)), "--broker", live.broker]
            with live.frozen("dashboard"):
                alone_s.append(live.ask(ticks_wall_s))
            with background(*command, stdout=subprocess.PIPE) as recorder, pages_open(address):
                assert "Recording" in recorder.stdout.readline()
                ratios.append(live.ask(ticks_wall_s) / alone_s[-1])
            assert read_run(Path(folder, str(turn))).samples
    yield "tick alone, median, µs", 1e6 * statistics.median(alone_s)
    yield "tick watched ÷ alone, median of the rounds", statistics.median(ratios)
    yield "tick watched ÷ alone, least", min(ratios)
    yield "tick watched ÷ alone, most", max(ratios)
