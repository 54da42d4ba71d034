"""The steps with which the check ends an `on_failure`, so that each arm is where later steps expect it."""

from tasks.jobs.step import Step
from tasks.robots.robot import Robot


def set_aside_step(robot_name: str, part: str, fixture: str) -> Step:
    """Return a step that puts a part down on a fixture."""
    return Step.model_validate({"place": {"part": part, "to": fixture}, "robot": robot_name})


def return_step(robot_name: str, robot: Robot, q: tuple[float, ...]) -> Step:
    """Return a step that takes an arm to these joint values."""
    return Step.model_validate({"move": {"joints": robot.written_joints(q)}, "robot": robot_name})
