"""Cellwright runs a cell of cooperating robot arms from a cell file and a job file. See docs/python.md."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cellwright.client import AsyncClient, Client, Job
    from tasks.core.errors import CellError
    from tasks.protocol.reports import JobReport, Status

__all__ = ["AsyncClient", "CellError", "Client", "Job", "JobReport", "Status"]


def __getattr__(name: str) -> Any:
    """Nothing is loaded until it is asked for, since every command and every pytest run imports this package."""
    if name not in __all__:
        raise AttributeError(f"module 'cellwright' has no attribute '{name}'")
    return getattr(importlib.import_module("cellwright.client"), name)
