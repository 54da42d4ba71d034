"""Draws the part of the live net that the dashboard shows. The whole would be too large to read."""

import itertools

from orchestrator.model.names import ends_in_capitals, net_text
from orchestrator.nets.drawing import to_svg
from orchestrator.nets.net import Net
from orchestrator.scheduling.live_net import LiveNet

_MAX_STEPS = 16
_MAX_STATES = 64


def live_net_svg(live: LiveNet) -> str:
    """Draw the robots' states, and for each running step the transition by which it ends well."""
    marking = live.state.marking
    attempts = (attempt for job_net in live.jobs.values() for attempt in job_net.distinct_attempts)
    endings = (attempt.endings["done"] for attempt in attempts if attempt.running in marking)
    states = dict.fromkeys(itertools.islice(filter(ends_in_capitals, marking), _MAX_STATES), 1)
    shown = Net.of(live.cell.name, itertools.islice(endings, _MAX_STEPS), states)
    tokens = {place: marking[place] for place in shown.places if place in marking}
    return to_svg(net_text(shown._replace(initial=tokens)))
