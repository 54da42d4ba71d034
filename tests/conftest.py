import contextlib
import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest

from tasks.cell_file import load_cell
from tests.support import CELLWRIGHT, DEMO_CELL, background, broker_process, free_port


@pytest.fixture(scope="session")
def demo_cell():
    return load_cell(DEMO_CELL).cell


@pytest.fixture(params=["embedded", "mosquitto"])
def broker(request, tmp_path):
    with broker_process(request.param, tmp_path, free_port()) as url:
        yield url


@pytest.fixture
def daemon(broker):
    """Starts a `cellwright` daemon on the test's broker, and ends it with the test."""
    with contextlib.ExitStack() as running:
        yield lambda *arguments: running.enter_context(background(*CELLWRIGHT, *arguments, "--broker", broker))
