"""The `sim_cell` fixture. pytest loads this in every run, so it imports nothing of ours until it is used."""

import contextlib
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from cellwright.testing.sim_cell import SimCell


@pytest.fixture
def sim_cell(
    request: pytest.FixtureRequest, tmp_path_factory: pytest.TempPathFactory
) -> "Iterator[Callable[..., SimCell]]":
    """Start a simulated cell on a private broker: `sim_cell("cell.yaml", seed=3)`. It ends with the test.

    A relative path is looked for beside the test's file.
    """
    from cellwright.testing.sim_cell import SimCell

    with contextlib.ExitStack() as running:

        def start(cell: str | os.PathLike[str], *, seed: int = 0, speed: str | float = "max") -> SimCell:
            test_folder: Path = request.path.parent
            return running.enter_context(SimCell(cell, test_folder, tmp_path_factory.mktemp("cell"), seed, str(speed)))

        yield start
