"""The admittance law: the tool moves at a speed that is proportional to the error in its wrench."""

import math
from dataclasses import dataclass, field

import numpy as np

from tasks.cell import Robot
from tasks.geometry import Array, Pose


def _zeros() -> Array:
    return np.zeros(6)


@dataclass(frozen=True, eq=False)
class Compliance:
    """Each array has one entry for each axis of the task frame, which starts at `tool_from_task`.

    `push` is the wrench that the tool should put on the world. An axis with no mobility keeps its position.
    """

    tool_from_task: Pose
    mobility: Array  # m/s per N, and rad/s per N·m.
    lead_s: float = 0.0  # Commands this far ahead, which cancels as much of the servo's lag.
    push: Array = field(default_factory=_zeros)
    feed: Array = field(default_factory=_zeros)
    rock: Array = field(default_factory=_zeros)  # The amplitude of a sine that is added to the push.
    rock_hz: Array = field(default_factory=_zeros)
    max_speed: Array = field(default_factory=lambda: np.array([0.02] * 3 + [0.15] * 3))


def yielding_speed(law: Compliance, wrench_task: Array, time_s: float) -> Array:
    """Return the task frame's twist, given the wrench that the world puts on the tool."""
    push = law.push + law.rock * np.sin(law.rock_hz * (math.tau * time_s))
    twist = law.feed + law.mobility * (wrench_task + push)
    return np.minimum(np.maximum(twist, -law.max_speed), law.max_speed)


def stiffest_mobility(robot: Robot, tool_from_task: Pose) -> tuple[Array, float]:
    """Return the highest mobility that is stable against a rigid world, and the lead that goes with it.

    Nothing that the tool touches is stiffer than the tool, so the force loop is never faster than
    mobility × the tool's stiffness. That rate is held to what the delays allow.
    """
    tool = robot.tool
    to_tool = tool_from_task.twist_map()
    stiffness = to_tool.T @ np.diag([tool.stiffness] * 3 + [tool.turn_stiffness] * 3) @ to_tool
    # Gershgorin's bound on the scaled matrix allows for the coupling between axes.
    roots = np.sqrt(np.diag(stiffness))
    effective = roots * (np.abs(stiffness) / roots).sum(axis=1)
    lead_s = robot.servo_lag_s / 2
    delay_s = robot.servo_lag_s - lead_s + 3 / robot.rate
    return 1.6 / delay_s / effective, lead_s
