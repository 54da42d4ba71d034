"""Reads off the live net what `turns` must know: who is waiting, for what, and what may safely be granted."""

from collections.abc import Callable, Collection

from orchestrator.model.compiler import Attempt, JobNet, robot_place
from orchestrator.nets.net import Transition
from orchestrator.scheduling.live_net import LiveNet
from orchestrator.scheduling.policy import Contender, safe
from orchestrator.storage.state import CELL_PAUSED, State, paused_place


def contenders(live: LiveNet, can_start: Callable[[str], bool]) -> list[Contender]:
    state = live.state
    found = []
    for place, net, ways in live.waiting() if CELL_PAUSED not in state.marking else ():
        starts = net.attempts
        ways = [way for way in ways if way.name not in starts or all(map(can_start, starts[way.name].robots))]
        if state.astray:
            ways = [_widened(state, net.job, way, starts[way.name]) if way.name in starts else way for way in ways]
        if ways and paused_place(net.job) not in state.marking:
            found.append(Contender(place, net, (-net.plan.footprint.priority, state.jobs[net.job].number), ways))
    return found


def coming_back(live: LiveNet, held_robots: Collection[str]) -> set[str]:
    """Return the places that running steps will fill again with nobody's help."""
    return {
        place
        for running in live.state.running.values()
        if not running.doubted and running.command.sessions.keys().isdisjoint(held_robots)
        for place in live.attempt(running).endings["done"].gives
    }


def holders(state: State) -> set[str]:
    return {job for job, each in state.jobs.items() if each.holds and paused_place(job) not in state.marking}


def is_safe(live: LiveNet, net: JobNet, transition: Transition) -> bool:
    if not (wanted := net.takes.get(transition.name)):
        return True
    holds = {job: each.holds for job, each in live.state.jobs.items() if each.holds}
    holds[net.job] = (*holds.get(net.job, ()), *wanted)
    return safe(holds, lambda job: live.jobs[job].plan.resources)


def zones_of(state: State, attempt: Attempt) -> tuple[str, ...]:
    """An arm whose job was cut short may be anywhere in the zones of its last step, so its next has those too."""
    astray = (zone for robot in attempt.robots for zone in state.astray.get(robot, ()))
    return tuple(
        sorted({*attempt.option.assignment.step.zones, *(z for z in astray if f"zone.{z}" in state.resources)})
    )


def _widened(state: State, job: str, start: Transition, attempt: Attempt) -> Transition:
    """The robot keeps such further zones as a failed one does: until it is next free."""
    takes = dict(start.takes)
    gives = dict(start.gives)
    has = {*attempt.option.uses, *state.jobs[job].holds}
    for zone in (f"zone.{name}" for name in zones_of(state, attempt)):
        if zone not in has and (kept := robot_place(attempt.robots[0], f"keeps.{zone}")) not in state.marking:
            takes[zone] = 1
            gives[kept] = 1
    return Transition(start.name, takes, gives)
