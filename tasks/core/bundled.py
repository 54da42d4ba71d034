"""Finds the robot models and example cells that ship with the product."""

from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
# A wheel carries the configs inside the `tasks` package. A checkout has them beside it.
CONFIGS = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"
