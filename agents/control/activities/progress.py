"""What an activity leaves with the controller while it runs."""

from dataclasses import dataclass

from agents.control.primitives import Primitive
from agents.control.results import PrimitiveResult


@dataclass(slots=True)
class Progress:
    """How far one primitive has come. A controlled stop ends its activity, and this is kept for the next one."""

    result: PrimitiveResult | None = None  # What has been measured so far.
    remainder: Primitive | None = None  # What to run after a controlled stop. With None, the primitive starts again.
