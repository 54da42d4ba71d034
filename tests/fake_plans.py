"""Plans written by hand, and agents that answer at once, for testing the scheduler with no physics."""

from orchestrator.model.plan import Footprint, Node, Option, Plan
from orchestrator.scheduling.scheduler import Scheduler
from orchestrator.storage.journal import Journal
from tasks.jobs.job import Step
from tasks.protocol.messages import Result, StepAssignment


def option(robots, *uses, recovery=(), rolls_back=False):
    leader, *followers = robots.split("+")
    carry = {"carry": {"part": "RAIL", "leader": leader, "followers": followers, "to": "stand"}}
    step = Step.model_validate(carry if followers else {"move": {"to": "home"}, "robot": leader})
    needs = (*(f"robot.{robot}" for robot in step.robots), *(each if "." in each else f"zone.{each}" for each in uses))
    return Option(assignment=StepAssignment(step=step, rolls_back=rolls_back), uses=needs, recovery=tuple(recovery))


def step(robots, *uses, recovery=(), rolls_back=False, **fields):
    """`robots` is "left", "left+right" for both, or "left|right" for either."""
    options = tuple(option(each, *uses, recovery=recovery, rolls_back=rolls_back) for each in robots.split("|"))
    return Node(number="", kind="skill", options=options, **fields)


def group(kind, *children, **fields):
    return Node(number="", kind=kind, children=children, **fields)


def numbered(nodes, parent=""):
    def own(node, number):
        options = tuple(each.model_copy(update={"recovery": numbered(each.recovery, number)}) for each in node.options)
        return node.model_copy(
            update={"number": number, "children": numbered(node.children, number), "options": options}
        )

    return tuple(own(node, f"{parent}.{index}".lstrip(".")) for index, node in enumerate(nodes, 1))


def plan(*nodes, priority=0, alters=(), name="j"):
    steps = numbered(nodes)
    bare = Plan(name=name, steps=steps)
    needs = {*bare.resources, *alters, *(f"signal.{node.signal}" for node in bare.walk() if node.signal)}
    return Plan(name=name, steps=steps, footprint=Footprint(priority=priority, needs=sorted(needs), alters=alters))


def started(cell, journal=None):
    scheduler = Scheduler(cell, journal or Journal(None))
    for robot in cell.robots:
        scheduler.set_online(robot, "session")
    return scheduler


def running(scheduler):
    """Return the job that each working robot is on."""
    return {robot: each.command.job for each in scheduler.state.running.values() for robot in each.awaited}


def end(scheduler, robots, outcome="done"):
    for robot in robots.split("+"):
        command = next(key for key, each in scheduler.state.running.items() if robot in each.awaited)
        scheduler.take_result(command, robot, Result(outcome=outcome, reason=None if outcome == "done" else "why"))
    return command


def replayed(journal):
    marking = {}
    for transition in journal.firings():
        transition.fire(marking)
    return marking
