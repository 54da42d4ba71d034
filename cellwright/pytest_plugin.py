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
    """Start a simulated cell on a private broker: `sim_cell("cell.yaml", seed=3)`. It ends with the test."""
    from cellwright.testing.sim_cell import SimCell

    def start(cell: str | os.PathLike[str], *, seed: int = 0, speed: str | float = "max") -> SimCell:
        beside: Path = request.path.parent
        return running.enter_context(SimCell(cell, beside, tmp_path_factory.mktemp("cell"), seed, str(speed)))

    with contextlib.ExitStack() as running:
        yield start
