import contextlib
import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest

from tasks.world.cell_file import load_cell
from tests.forked import forked
from tests.support import BROKERS, DEMO_CELL, broker_process, free_port


@pytest.fixture(scope="session")
def demo_cell():
    return load_cell(DEMO_CELL).cell


@pytest.fixture(params=BROKERS)
def broker(request, tmp_path):
    with broker_process(request.param, tmp_path, free_port()) as url:
        yield url


@pytest.fixture
def daemon(broker, tmp_path):
    """Starts a `cellwright` daemon on the test's broker, and ends it with the test."""
    with contextlib.ExitStack() as running:
        yield lambda *arguments: running.enter_context(
            forked(*arguments, "--broker", broker, stderr=tmp_path / "daemons.log")
        )
