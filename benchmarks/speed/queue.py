"""Shows whether a long queue slows the orchestrator down.

It compares the processor time for a step with 10,000 jobs queued and with 1,000, in a cell of 100 agents.
"""

import asyncio
import sys
from typing import NamedTuple

from benchmarks.hall import agent_link, hall, keep_beating, report_done

ROBOTS = [f"r{index}" for index in range(100)]
WARM_STEPS = 200
TIMED_STEPS = 600
RUNS = 3
PATIENCE_WALL_S = 600


class Cost(NamedTuple):
    step_s: float  # Of processor time.
    memory_bytes: int


async def fake_agent(name, broker, on_step):
    """Report each command done at once. `on_step` is called for each, but not for a repeat."""
    latest_command = None

    def on_command(command):
        nonlocal latest_command
        report_done(link, name, command)
        if command.id != latest_command:
            latest_command = command.id
            on_step()

    link = agent_link(name, broker, on_command)
    await keep_beating(link, name)


async def cost(broker, orchestrator):
    """Return the orchestrator's processor time for each step, and its memory."""
    processor_times_s = []  # At the start and the end of the timed steps.
    steps = 0
    over = asyncio.Event()

    def on_step():
        nonlocal steps
        steps += 1
        if steps in (WARM_STEPS, WARM_STEPS + TIMED_STEPS):
            used = orchestrator.cpu_times()
            processor_times_s.append(used.user + used.system)
        if len(processor_times_s) == 2:
            over.set()

    agents = [asyncio.create_task(fake_agent(name, broker, on_step)) for name in ROBOTS]
    await asyncio.wait_for(over.wait(), PATIENCE_WALL_S)
    memory_bytes = orchestrator.memory_info().rss
    for agent in agents:
        agent.cancel()
    await asyncio.gather(*agents, return_exceptions=True)
    started_s, ended_s = processor_times_s
    return Cost((ended_s - started_s) / TIMED_STEPS, memory_bytes)


def run(queued):
    """Measure an orchestrator that has this many jobs left half-way through the timed steps."""
    with hall(ROBOTS, jobs=queued + WARM_STEPS + TIMED_STEPS // 2) as (broker, orchestrator):
        return asyncio.run(cost(broker, orchestrator))


def samples_s():
    """Return the times for a step with the long queue, and those with the short one."""
    long_queue = []
    short_queue = []
    for _ in range(RUNS):
        long_queue.append(run(10_000))
        short_queue.append(run(1000))
    memory_mb = max(sample.memory_bytes for sample in long_queue) / 1e6
    print(f"queue: the orchestrator took {memory_mb:.0f} MB", file=sys.stderr)
    return [sample.step_s for sample in long_queue], [sample.step_s for sample in short_queue]
