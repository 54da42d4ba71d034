"""The orchestrator's processor time for a step with 10,000 jobs queued, beside that with 1,000. It has 100 agents."""

import asyncio
import sys

from benchmarks.hall import agent_link, hall, keep_beating, report_done

ROBOTS = [f"r{index}" for index in range(100)]
WARM_STEPS = 200
TIMED_STEPS = 600


async def fake_agent(name, broker, on_step):
    done = []

    def on_command(command):
        report_done(link, name, command)
        if command.id not in done[-1:]:
            done.append(command.id)
            on_step()

    link = agent_link(name, broker, on_command)
    await keep_beating(link, name)


async def cost(broker, orchestrator):
    """Return the orchestrator's processor time for each step, and its memory."""
    marks_s = []
    steps = 0
    over = asyncio.Event()

    def on_step():
        nonlocal steps
        steps += 1
        if steps in (WARM_STEPS, WARM_STEPS + TIMED_STEPS):
            marks_s.append(sum(orchestrator.cpu_times()[:2]))
        if len(marks_s) == 2:
            over.set()

    agents = [asyncio.create_task(fake_agent(name, broker, on_step)) for name in ROBOTS]
    await asyncio.wait_for(over.wait(), 600)
    memory_bytes = orchestrator.memory_info().rss
    for agent in agents:
        agent.cancel()
    await asyncio.gather(*agents, return_exceptions=True)
    return (marks_s[1] - marks_s[0]) / TIMED_STEPS, memory_bytes


def run(queued):
    # Half-way through the timed steps, as many are left as were asked for.
    with hall(ROBOTS, jobs=queued + WARM_STEPS + TIMED_STEPS // 2) as (broker, orchestrator):
        return asyncio.run(cost(broker, orchestrator))


def samples_s():
    long, short = zip(*((run(10_000), run(1000)) for _ in range(3)), strict=True)
    print(f"queue: the orchestrator took {max(memory for _, memory in long) / 1e6:.0f} MB", file=sys.stderr)
    return [step_s for step_s, _ in long], [step_s for step_s, _ in short]
