"""Reads off the live net what a dispatch policy must know."""

from orchestrator.model.job_net import DisplacedArms
from orchestrator.model.keys import CellTransition, Place
from orchestrator.scheduling.agents import AgentRoster
from orchestrator.scheduling.live_net import LiveNet, WaitingStep
from orchestrator.scheduling.policy import Contender, Situation


def situation_of(net: LiveNet, agents: AgentRoster) -> Situation:
    state = net.state
    return Situation(
        contenders=_contenders(net, agents),
        marking=state.marking,
        returning=_returning(net, agents),
        jobs_with_reservations={
            job for job, live in state.jobs.items() if live.reservations and not state.is_paused(job)
        },
        is_safe=net.is_safe,
    )


def _contenders(net: LiveNet, agents: AgentRoster) -> list[Contender]:
    state = net.state
    if state.is_paused():
        return []
    displaced = net.displaced_arms()
    contenders = []
    for waiting in net.waiting_steps():
        job_net = waiting.job_net
        transitions = _offered(waiting, net, agents, displaced)
        if transitions and job_net.place("paused") not in state.marking:
            priority = job_net.plan.footprint.priority
            contenders.append(Contender(waiting.place, job_net, priority, state.jobs[job_net.job].number, transitions))
    return contenders


def _offered(waiting: WaitingStep, net: LiveNet, agents: AgentRoster, displaced: DisplacedArms) -> list[CellTransition]:
    """Return the transitions of a waiting step, less those that would start an agent which is not ready."""
    offered = []
    for transition in waiting.transitions:
        attempt = waiting.job_net.attempts.get(transition.name)
        if attempt and not agents.can_start(attempt.option):
            continue
        if attempt and displaced:
            reserved = net.state.jobs[waiting.job_net.job].reservations
            transition = attempt.start_with_exit_zones(transition, displaced, reserved, net.state.marking)
        offered.append(transition)
    return offered


def _returning(net: LiveNet, agents: AgentRoster) -> set[Place]:
    """Return the places that running steps will fill. An uncertain or a stopped step needs a person, so is left out."""
    places: set[Place] = set()
    for running in net.state.running.values():
        if not running.uncertain and agents.stopped.keys().isdisjoint(running.command.sessions):
            places.update(net.attempt(running).endings["done"].gives)
    return places
