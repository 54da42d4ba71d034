"""One law from wrench error to motion. Admittance, impedance and direct force control are settings of it."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from tasks.core.poses import Array, Pose
from tasks.robots.robot import Robot
from tasks.robots.wrist import DAMPING_RATIO

_GYRATION_M = 0.1  # Assumed, of a tool about its tip.


def _zeros() -> Array:
    return np.zeros(6)


@dataclass(frozen=True, eq=False)
class Compliance:
    """Each array has one entry for each axis of the task frame, which starts at `tool_from_task`.

    `push` is the wrench that the tool should put on the world. An axis with no mobility keeps its position.
    """

    tool_from_task: Pose
    mobility: Array  # m/s per N, and rad/s per N·m.
    lead_s: Array | float = 0.0  # Commands this far ahead. It is a PI law's integral time, and cancels servo lag.
    push: Array = field(default_factory=_zeros)
    feed: Array = field(default_factory=_zeros)
    rock: Array = field(default_factory=_zeros)  # The amplitude of a sine that is added to the push.
    rock_hz: Array = field(default_factory=_zeros)
    max_speed: Array = field(default_factory=lambda: np.array([0.02] * 3 + [0.15] * 3))
    max_offset: Array = field(default_factory=lambda: np.full(6, math.inf))
    stiffness: Array = field(default_factory=_zeros)
    mass: Array = field(default_factory=_zeros)
    filter_s: Array = field(default_factory=_zeros)
    dead_zone: Array = field(default_factory=_zeros)
    # Fuzzy gains: pushes along z, and at each the factors on the mobility. Between them the rules blend.
    rules: tuple[Array, Array] | None = None
    world_axes: bool = False  # The task frame's axes stay the world's, instead of turning with the tool.

    @cached_property
    def by_axis(self) -> list[list[float]]:
        """In plain floats, on which the law runs several times faster than on arrays of six."""
        drive = (self.mobility, self.lead_s + np.zeros(6), self.push, self.feed, self.rock, self.rock_hz)
        shaping = (self.max_speed, self.max_offset, self.stiffness, self.mass, self.filter_s, self.dead_zone)
        rows: list[list[float]] = np.array((*drive, *shaping)).T.tolist()
        return rows


@dataclass(slots=True)
class Yield:
    """The law's state, on each axis of the task frame. `command` is the shift and turn to make from the plan."""

    offset: list[float]
    twist: list[float]
    error: list[float]  # Of the wrench, filtered.
    command: list[float]


def at_rest(law: Compliance, wrench_task: Array, pushing: bool) -> Yield:
    """Return a state whose first command makes no jump, except for a push that is new."""
    error = wrench_task + law.push * pushing
    twist = np.clip(law.feed + law.mobility * error, -law.max_speed, law.max_speed)
    return Yield((-law.lead_s * twist).tolist(), [0.0] * 6, error.tolist(), [0.0] * 6)


def advanced(law: Compliance, state: Yield, wrench_task: Array, time_s: float, dt_s: float) -> Yield:
    """Step mass · a + v ÷ mobility + stiffness · offset = error, implicitly, so that any gains integrate stably."""
    wrench = wrench_task.tolist()
    offsets = []
    twists = []
    errors = []
    commands = []
    for axis, gains in enumerate(law.by_axis):
        mobility, lead_s, push, feed, rock, rock_hz, max_speed, max_offset, stiffness, mass, filter_s, dead_zone = gains
        offset = state.offset[axis]
        error = state.error[axis]
        if rock:
            push += rock * math.sin(rock_hz * math.tau * time_s)
        if law.rules:
            mobility *= float(np.interp(-wrench[2], law.rules[0], law.rules[1][:, axis]))
        error += dt_s / (dt_s + filter_s) * (wrench[axis] + push - error)
        felt = error - dead_zone if error > dead_zone else 0.0 if error > -dead_zone else error + dead_zone
        inertia = mass / dt_s
        pull = felt - stiffness * offset + inertia * state.twist[axis]
        twist = feed + mobility * pull / (1.0 + mobility * (inertia + dt_s * stiffness))
        if abs(twist) > max_speed:
            twist = math.copysign(max_speed, twist)
        offset += twist * dt_s
        command = offset + twist * lead_s
        if abs(command) > max_offset:
            # Anti-windup: what the bound cuts off is taken back out of the integral, over the integral time.
            wanted = command
            command = math.copysign(max_offset, command)
            offset += (command - wanted) * dt_s / (dt_s + lead_s)
        offsets.append(offset)
        twists.append(twist)
        errors.append(error)
        commands.append(command)
    return Yield(offsets, twists, errors, commands)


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
    lead_s, delay_s = loop_timing(robot)
    return 1.6 / delay_s / effective, lead_s


def loop_timing(robot: Robot) -> tuple[float, float]:
    """Return the lead that cancels half the servo's lag, and the delay that is then left in a force loop."""
    lead_s = robot.servo_lag_s / 2
    # A slow sensor's sample takes about a period to arrive, and is then held for one.
    sampling_s = 1.5 / robot.sensor.rate if robot.sensor and robot.sensor.rate else 0.0
    return lead_s, robot.servo_lag_s - lead_s + 3 / robot.rate + sampling_s


def wrist_mobility(robot: Robot, tool_from_task: Pose, mass_kg: float) -> Array:
    """Return the highest mobility at which the tool does not ring on a compliant wrist's rubber."""
    assert robot.wrist
    to_sensor = (robot.tool_from_sensor.inverse() @ tool_from_task).twist_map()
    stiffness = np.diag(to_sensor.T @ robot.wrist.stiffness @ to_sensor)
    inertia = mass_kg * np.repeat([1.0, _GYRATION_M**2], 3)
    mobility: Array = (
        np.minimum(1.5 * DAMPING_RATIO * np.sqrt(stiffness / inertia), 0.7 / loop_timing(robot)[1]) / stiffness
    )
    return mobility
