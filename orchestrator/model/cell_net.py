"""The part of the net that belongs to the cell: its resources, and what an operator can do to them."""

from orchestrator.model import names
from orchestrator.model.keys import (
    CELL_PAUSED,
    OPEN_SPACE,
    CellMarking,
    CellTransition,
    JobPlace,
    KeptZone,
    Place,
    Resource,
    RobotPlace,
)
from orchestrator.nets.net import Transition
from tasks.core.errors import FAILURES
from tasks.world.cell import Cell


def initial_marking(cell: Cell) -> CellMarking:
    """Return the marking of an idle cell, in which every resource is free."""
    places: list[Place] = []
    for robot in cell.robots:
        places += [Resource(robot, "robot"), RobotPlace(robot, "ASMFREE")]
    places += [Resource(zone, "zone") for zone in cell.zones]
    places += [Resource(fixture, "fixture") for fixture in cell.fixtures if fixture not in cell.feeders]
    places += [Resource(part, "part") for part in cell.part_names]
    marking = dict.fromkeys([*places, OPEN_SPACE], 1)
    for name, feeder in cell.feeders.items():
        marking[Resource(name, "feeder")] = len(feeder.conveyor.pick) if feeder.conveyor else 1
    return marking


def resets(robot: str) -> list[CellTransition]:
    """Return the transitions by which an operator puts a failed robot back to work, one for each kind of failure."""
    waiting = RobotPlace(robot, "waiting")
    free = RobotPlace(robot, "ASMFREE")
    return [
        Transition.of(names.reset_name(robot, kind), [RobotPlace(robot, kind), waiting], [free]) for kind in FAILURES
    ]


def release_zone(kept: KeptZone) -> CellTransition:
    """Return the transition that gives back a zone which a robot has kept, as soon as the robot is free."""
    free = RobotPlace(kept.robot, "ASMFREE")
    return Transition.of(names.release_name(kept), [kept, free], [kept.zone, free])


def paused_place(job: str | None) -> Place:
    """Return the place that keeps new steps of this job from starting. With no job, it is that of the whole cell."""
    return JobPlace(job, "paused") if job else CELL_PAUSED


def pause(job: str | None) -> CellTransition:
    return Transition.of(names.transition_name(job, "pause"), [], [paused_place(job)])


def resume(job: str | None, paused: Place) -> CellTransition:
    """Return the transition by which resuming a job, or the whole cell, ends one pause."""
    return Transition.of(names.transition_name(job, "resume"), [paused], [])


def send_signal(name: str) -> CellTransition:
    """Return the transition by which a signal comes from outside the jobs."""
    signal = Resource(name, "signal")
    return Transition.of(names.transition_name(None, signal), [], [signal])


def clear_signal(signal: Resource, pending: int) -> CellTransition:
    """Return the transition that discards a signal which has been sent this many times."""
    return Transition(names.transition_name(None, "clear", signal), {signal: pending}, {})
