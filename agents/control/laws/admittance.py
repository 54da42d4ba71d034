"""One law from wrench error to motion. Admittance, impedance and direct force control are settings of it."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tasks.core.poses import Array, Pose
from tasks.robots.robot import Robot
from tasks.robots.wrist import DAMPING_RATIO

_GYRATION_M = 0.1  # The radius of gyration that is assumed for a tool about its tip.
_PIPELINE_TICKS = 3  # From a reading until the command that answers it takes effect.
# The most bandwidth × delay in a force loop: against a rigid world, and through a compliant wrist.
_RIGID_PHASE_RAD = 1.6
_WRIST_PHASE_RAD = 0.7


def _zeros() -> Array:
    return np.zeros(6)


@dataclass(frozen=True, eq=False)
class Compliance:
    """The settings of the admittance law.

    Each array has one entry for each axis of the task frame, `tool_from_task`: three shifts, then three turns. `push`
    is the wrench that the tool should put on the world. An axis with no mobility keeps its position.
    """

    tool_from_task: Pose
    mobility: Array  # m/s per N, and rad/s per N·m.
    lead_s: Array | float = 0.0  # Commands this far ahead. It is a PI law's integral time, and cancels servo lag.
    push: Array = field(default_factory=_zeros)
    feed: Array = field(default_factory=_zeros)  # A twist that is added whatever the wrench is.
    rock: Array = field(default_factory=_zeros)  # The amplitude of a sine that is added to the push.
    rock_hz: Array = field(default_factory=_zeros)  # The frequency of that sine.
    max_speed: Array = field(default_factory=lambda: np.array([0.02] * 3 + [0.15] * 3))
    max_offset: Array = field(default_factory=lambda: np.full(6, math.inf))  # From the plan.
    stiffness: Array = field(default_factory=_zeros)  # Of a spring back to the plan.
    mass: Array = field(default_factory=_zeros)
    filter_s: Array = field(default_factory=_zeros)  # The time constant of a filter on the wrench error.
    dead_zone: Array = field(default_factory=_zeros)  # A wrench error under this moves nothing.
    # Fuzzy gains: a list of pushes along z, and for each a row of factors on the mobility. They are interpolated.
    rules: tuple[Array, Array] | None = None
    world_axes: bool = False  # The task frame's axes stay the world's, instead of turning with the tool.

    @cached_property
    def gains_by_axis(self) -> list[list[float]]:
        """A row of gains for each axis, in plain floats. On these the law runs several times faster than on arrays."""
        drive = (self.mobility, self.lead_s + np.zeros(6), self.push, self.feed, self.rock, self.rock_hz)
        shaping = (self.max_speed, self.max_offset, self.stiffness, self.mass, self.filter_s, self.dead_zone)
        rows: list[list[float]] = np.array((*drive, *shaping)).T.tolist()
        return rows


@dataclass(slots=True)
class AdmittanceState:
    """The law's state, on each axis of the task frame. `command` is the shift and turn to make from the plan."""

    offset: list[float]  # How far the tool has given way.
    twist: list[float]
    error: list[float]  # Of the wrench, filtered.
    command: list[float]


def initial_state(law: Compliance, wrench_task: Array, pushing: bool) -> AdmittanceState:
    """Return a state whose first command makes no jump. Unless the tool is `pushing` already, the push is a step."""
    error = wrench_task + law.push if pushing else wrench_task
    twist = np.clip(law.feed + law.mobility * error, -law.max_speed, law.max_speed)
    return AdmittanceState(
        offset=(-law.lead_s * twist).tolist(), twist=[0.0] * 6, error=error.tolist(), command=[0.0] * 6
    )


def next_state(
    law: Compliance, state: AdmittanceState, wrench_task: Array, time_s: float, dt_s: float
) -> AdmittanceState:
    """Advance the law by one tick. `time_s` counts from its start.

    It integrates mass · a + v ÷ mobility + stiffness · offset = error implicitly, so that any gains are stable.
    """
    wrench = wrench_task.tolist()
    offsets = []
    twists = []
    errors = []
    commands = []
    for axis, gains in enumerate(law.gains_by_axis):
        mobility, lead_s, push, feed, rock, rock_hz, max_speed, max_offset, stiffness, mass, filter_s, dead_zone = gains
        offset = state.offset[axis]
        error = state.error[axis]
        if rock:
            push += rock * math.sin(rock_hz * math.tau * time_s)
        if law.rules:
            pushes_n, factors = law.rules
            mobility *= float(np.interp(-wrench[2], pushes_n, factors[:, axis]))
        error += dt_s / (dt_s + filter_s) * (wrench[axis] + push - error)
        if error > dead_zone:
            driving_error = error - dead_zone
        elif error > -dead_zone:
            driving_error = 0.0
        else:
            driving_error = error + dead_zone
        inertia = mass / dt_s
        net_force = driving_error - stiffness * offset + inertia * state.twist[axis]
        twist = feed + mobility * net_force / (1.0 + mobility * (inertia + dt_s * stiffness))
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
    return AdmittanceState(offsets, twists, errors, commands)


def stiffest_mobility(robot: Robot, tool_from_task: Pose) -> tuple[Array, float]:
    """Return the highest mobility that is stable against a rigid world, and the lead that goes with it.

    Nothing that the tool touches is stiffer than the tool, so the force loop is never faster than
    mobility × the tool's stiffness. That rate is limited to what the delays allow.
    """
    tool = robot.tool
    to_tool = tool_from_task.twist_map()
    stiffness = to_tool.T @ np.diag([tool.stiffness] * 3 + [tool.turn_stiffness] * 3) @ to_tool
    # Gershgorin's bound on the scaled matrix allows for the coupling between axes.
    roots = np.sqrt(np.diag(stiffness))
    effective = roots * (np.abs(stiffness) / roots).sum(axis=1)
    lead_s, delay_s = loop_timing(robot)
    return _RIGID_PHASE_RAD / delay_s / effective, lead_s


class LoopTiming(NamedTuple):
    """The lead that cancels half of the servo's lag, and the delay that is then left in a force loop."""

    lead_s: float
    delay_s: float


def loop_timing(robot: Robot) -> LoopTiming:
    """Return the timing of a force loop on this robot, from its servo lag and its rates."""
    lead_s = robot.servo_lag_s / 2
    # A slow sensor's sample takes about a period to arrive, and is then used for one.
    sampling_s = 1.5 / robot.sensor.rate if robot.sensor and robot.sensor.rate else 0.0
    return LoopTiming(lead_s, robot.servo_lag_s - lead_s + _PIPELINE_TICKS / robot.rate + sampling_s)


def wrist_mobility(robot: Robot, tool_from_task: Pose, mass_kg: float) -> Array:
    """Return the highest mobility at which the tool does not ring on a compliant wrist's rubber."""
    assert robot.wrist
    to_sensor = (robot.tool_from_sensor.inverse() @ tool_from_task).twist_map()
    stiffness = np.diag(to_sensor.T @ robot.wrist.stiffness @ to_sensor)
    inertia = mass_kg * np.repeat([1.0, _GYRATION_M**2], 3)
    ringing_rad_per_s = 1.5 * DAMPING_RATIO * np.sqrt(stiffness / inertia)
    bandwidth_rad_per_s = np.minimum(ringing_rad_per_s, _WRIST_PHASE_RAD / loop_timing(robot).delay_s)
    mobility: Array = bandwidth_rad_per_s / stiffness
    return mobility
