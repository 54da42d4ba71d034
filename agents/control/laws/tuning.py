"""Turns a job's follower laws into a compliance: derives `auto`'s gains, and tells whether others are stable."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from agents.control.laws.admittance import Compliance
from tasks.core.poses import Array, Pose, norm
from tasks.jobs.following import Following
from tasks.robots.robot import Robot

AXES = ("x", "y", "z", "rx", "ry", "rz")
_S = 1j * np.geomspace(0.05, 3000.0, 700)[:, None]  # The Laplace variable, at each frequency that is examined.
_BANDWIDTHS_RAD_PER_S = np.geomspace(120.0, 0.5, 40)  # Those that `auto` chooses from, highest first.
_PEAK_SENSITIVITY = 1.5  # So the plant may be three times as stiff as stated before the loop is unstable.
_DRIVE_S = 0.008  # The part of a servo's lag that is not first order, and so cannot be cancelled.
_OFFSET_RAD_PER_M = 5.0  # Turns a job's `max_offset` into a bound on rotation too.
_MAX_SPEED_MPS = 1.0
_MAX_SPEED_RAD_PER_S = 5.0


class Plant(NamedTuple):
    """What a follower pushes against: for translation and then rotation, a spring, a damper and an inertia."""

    stiffness: tuple[float, float]
    damping: tuple[float, float]
    inertia: tuple[float, float]
    servo_lag_s: float
    dt_s: float

    @staticmethod
    def stated(robot: Robot, payload_kg: float) -> "Plant":
        """Return the plant as the cell file has it."""
        tool = robot.tool
        lever_m = norm(np.array(tool.com) - robot.flange_from_tool.position_m)
        return Plant(
            (tool.stiffness, tool.turn_stiffness),
            (tool.damping_ns_per_m, tool.turn_damping_nms_per_rad),
            (tool.mass + payload_kg, tool.mass * lever_m**2),
            robot.servo_lag_s,
            1 / robot.rate,
        )


def loop_gain(law: Compliance, plant: Plant) -> NDArray[np.complex128]:
    """Return the force loop's frequency response, with a column for each axis."""
    stiffness, damping, inertia = (np.repeat(pair, 3) for pair in (plant.stiffness, plant.damping, plant.inertia))
    dynamics = _S + law.mobility * (law.stiffness + law.mass * _S**2)
    controller = law.mobility * (1 + law.lead_s * _S) / dynamics / (1 + law.filter_s * _S)
    drive_s = min(_DRIVE_S, 0.6 * plant.servo_lag_s)
    servo = 1 / (1 + (plant.servo_lag_s - drive_s) * _S) / (1 + drive_s / 2 * _S) ** 2
    response: NDArray[np.complex128] = controller * servo * (stiffness + damping * _S + inertia * _S**2)
    return response * np.exp(-2 * plant.dt_s * _S)


def unstable_axes(law: Compliance, plant: Plant) -> list[int]:
    """Return the axes on which the force loop is unstable.

    By Nyquist's criterion, 1 + gain ends in a stable loop at the phase from which it set out.
    """
    phase_rad = np.unwrap(np.angle(1 + loop_gain(law, plant)), axis=0)
    unstable: list[int] = np.flatnonzero(np.abs(phase_rad[-1]) > math.pi).tolist()
    return unstable


def follower_law(spec: Following, plant: Plant, tool_from_task: Pose) -> Compliance:
    """Return the compliance for a job's `follow` settings, with gains derived for each axis whose law is `auto`."""
    mobility, lead_s, springs, masses = np.zeros((4, 6))
    for axis, axis_law in enumerate(spec.laws):
        if axis_law.gain and axis_law.integral_time:
            mobility[axis] = axis_law.gain / axis_law.integral_time
            lead_s[axis] = axis_law.integral_time
        elif axis_law.damping:
            mobility[axis] = 1 / axis_law.damping
            springs[axis] = axis_law.stiffness or 0.0
            masses[axis] = axis_law.mass or 0.0
    auto = np.array([axis_law.law == "auto" for axis_law in spec.laws])
    # As published, the impedance law acts on the force itself, and knows no reference.
    tracks_reference = np.array([axis_law.law != "impedance" for axis_law in spec.laws])
    chosen_filter_s = 1 / (math.tau * spec.cutoff) if spec.cutoff else 0.0
    # Auto's lead cancels the servo's lag, and its filter the part's damping. That leaves a plain integrator.
    auto_lead_s = max(plant.servo_lag_s - _DRIVE_S, 0.0)
    auto_filter_s = np.maximum(np.repeat(plant.damping, 3) / np.repeat(plant.stiffness, 3), chosen_filter_s)
    max_offset_m = math.inf if spec.by_force_alone else spec.max_offset
    law = Compliance(
        tool_from_task,
        mobility,
        lead_s=np.where(auto, auto_lead_s, lead_s),
        filter_s=np.where(auto, auto_filter_s, chosen_filter_s),
        push=tracks_reference * np.array(spec.push.values),
        rock=tracks_reference * np.array(spec.wave.values),
        rock_hz=np.full(6, spec.wave.frequency),
        stiffness=springs,
        mass=masses,
        dead_zone=np.repeat([spec.dead_zone.force, spec.dead_zone.torque], 3),
        max_speed=np.repeat([_MAX_SPEED_MPS, _MAX_SPEED_RAD_PER_S], 3),
        max_offset=np.repeat([1.0, _OFFSET_RAD_PER_M], 3) * max_offset_m,
        world_axes=spec.frame == "world",
    )
    return replace(law, mobility=np.where(auto, _robust_mobility(law, plant), mobility))


def _robust_mobility(law: Compliance, plant: Plant) -> Array:
    """Return each axis's highest mobility at which, and below which, the loop keeps its peak sensitivity."""
    # Away from the tool point, a turn also strains the linear springs.
    lever_m = norm(law.tool_from_task.position_m)
    linear, angular = plant.stiffness
    plant = plant._replace(stiffness=(linear, angular + 2 * linear * lever_m**2))
    unit_law = replace(law, mobility=1 / np.repeat(plant.stiffness, 3))  # Its bandwidth is 1 rad/s.
    unit_gain = loop_gain(unit_law, plant)
    peaks = np.array([np.abs(1 / (1 + bandwidth * unit_gain)).max(axis=0) for bandwidth in _BANDWIDTHS_RAD_PER_S])
    robust = np.logical_and.accumulate(peaks[::-1] <= _PEAK_SENSITIVITY)[::-1]
    robust[-1] = True
    mobility: Array = _BANDWIDTHS_RAD_PER_S[robust.argmax(axis=0)] * unit_law.mobility
    return mobility
