"""Plans written by hand, and agents that answer at once, for testing the scheduler with no physics.

Resources are written as the journal has them, such as "fixture.stand". A bare name is a zone.
"""

from orchestrator.model.keys import WHOLE_JOB, Resource, in_order, names_of
from orchestrator.model.names import parse_resource
from orchestrator.model.plan import Footprint, Node, Option, Plan
from orchestrator.scheduling.scheduler import Scheduler
from orchestrator.storage.journal import Journal
from tasks.jobs.step import Step
from tasks.protocol.messages import Result, StepAssignment


def resources(written):
    return tuple(parse_resource(text if "." in text else f"zone.{text}") for text in written)


def option(robots, *uses, recovery=(), rolls_back=False, lists_zones=False):
    """With `lists_zones`, the step names its zones as a checked one does, so its arm can be left displaced in them."""
    leader, *followers = robots.split("+")
    if followers:
        written = {"carry": {"part": "RAIL", "leader": leader, "followers": followers, "to": "stand"}}
    else:
        written = {"move": {"to": "home"}, "robot": leader}
    assignment = StepAssignment(step=Step.model_validate(written), rolls_back=rolls_back)
    if lists_zones:
        assignment = assignment.with_zones(names_of("zone", resources(uses)))
    arms = [Resource(robot, "robot") for robot in assignment.step.robots]
    return Option(assignment=assignment, uses=(*arms, *resources(uses)), recovery=tuple(recovery))


def step(robots, *uses, recovery=(), rolls_back=False, lists_zones=False, hold=(), **fields):
    """Return a skill. `robots` is "left", "left+right" for both, or "left|right" for either."""
    options = [
        option(choice, *uses, recovery=recovery, rolls_back=rolls_back, lists_zones=lists_zones)
        for choice in robots.split("|")
    ]
    return Node(number=WHOLE_JOB, kind="skill", options=options, reserve=resources(hold), **fields)


def group(kind, *children, hold=(), **fields):
    """Return a sequence, parallel, repeat, wait or signal."""
    return Node(number=WHOLE_JOB, kind=kind, children=children, reserve=resources(hold), **fields)


def numbered(nodes, parent=WHOLE_JOB):
    """Give steps, and all steps inside them, their numbers."""
    numbered_nodes = []
    for position, node in enumerate(nodes, 1):
        number = parent.child(position)
        options = [choice.model_copy(update={"recovery": numbered(choice.recovery, number)}) for choice in node.options]
        update = {"number": number, "children": numbered(node.children, number), "options": tuple(options)}
        numbered_nodes.append(node.model_copy(update=update))
    return tuple(numbered_nodes)


def plan(*nodes, priority=0, alters=(), name="j"):
    steps = numbered(nodes)
    bare = Plan(name=name, steps=steps)
    needs = in_order([*bare.resources, *bare.signals, *resources(alters)])
    return Plan(name=name, steps=steps, footprint=Footprint(priority=priority, needs=needs, alters=resources(alters)))


def started(cell, journal=None, policy=None):
    """Return a scheduler whose agents are all online."""
    scheduler = Scheduler(cell, journal or Journal(None), policy)
    for robot in cell.robots:
        scheduler.set_online(robot, "session")
    return scheduler


def running(scheduler):
    """Return the job that each working robot is on."""
    return {robot: active.command.job for active in scheduler.state.running.values() for robot in active.awaited}


def end(scheduler, robots, outcome="done"):
    """Have robots, such as "left+right", report the end of their step. Return its command's id."""
    for robot in robots.split("+"):
        command = next(command for command, active in scheduler.state.running.items() if robot in active.awaited)
        scheduler.take_result(command, robot, Result(outcome=outcome, reason=None if outcome == "done" else "why"))
    return command


def replayed(journal):
    """Return the marking that the journal's firings lead to."""
    marking = {}
    for transition in journal.firings():
        transition.fire(marking)
    return marking
