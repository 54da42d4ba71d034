"""Turns a job's follower laws into a compliance: derives `auto`'s gains, and tells whether others are stable."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from agents.control.laws.admittance import Compliance
from tasks.core.poses import Pose, norm
from tasks.jobs.following import Following
from tasks.robots.robot import Robot

AXES = ("x", "y", "z", "rx", "ry", "rz")
_S = 1j * np.geomspace(0.05, 3000.0, 700)[:, None]
_BANDWIDTHS_RAD_PER_S = np.geomspace(120.0, 0.5, 40)
_PEAK_SENSITIVITY = 1.5  # So the plant may be three times as stiff as stated before the loop is unstable.
_DRIVE_S = 0.008  # The part of a servo's lag that is not first order, and so cannot be cancelled.
_OFFSET_RAD_PER_M = 5.0


class Plant(NamedTuple):
    """What a follower pushes against: for translation and then rotation, a spring, a damper and an inertia."""

    stiffness: tuple[float, float]
    damping: tuple[float, float]
    inertia: tuple[float, float]
    servo_lag_s: float
    dt_s: float

    @staticmethod
    def stated(robot: Robot, borne_kg: float) -> "Plant":
        tool = robot.tool
        lever_m = norm(np.array(tool.com) - robot.flange_from_tool.position_m)
        return Plant(
            (tool.stiffness, tool.turn_stiffness),
            (tool.damping_ns_per_m, tool.turn_damping_nms_per_rad),
            (tool.mass + borne_kg, tool.mass * lever_m**2),
            robot.servo_lag_s,
            1 / robot.rate,
        )


def loop_gain(law: Compliance, plant: Plant) -> NDArray[np.complex128]:
    """Return the force loop's frequency response, with a column for each axis."""
    stiffness, damping, inertia = (np.repeat(pair, 3) for pair in plant[:3])
    dynamics = _S + law.mobility * (law.stiffness + law.mass * _S**2)
    controller = law.mobility * (1 + law.lead_s * _S) / dynamics / (1 + law.filter_s * _S)
    drive_s = min(_DRIVE_S, 0.6 * plant.servo_lag_s)
    servo = 1 / (1 + (plant.servo_lag_s - drive_s) * _S) / (1 + drive_s / 2 * _S) ** 2
    response: NDArray[np.complex128] = controller * servo * (stiffness + damping * _S + inertia * _S**2)
    return response * np.exp(-2 * plant.dt_s * _S)


def unstable_axes(law: Compliance, plant: Plant) -> list[int]:
    """By Nyquist's criterion: in a stable loop, 1 + gain ends at the phase from which it set out."""
    phase_rad = np.unwrap(np.angle(1 + loop_gain(law, plant)), axis=0)
    unstable: list[int] = np.flatnonzero(np.abs(phase_rad[-1]) > math.pi).tolist()
    return unstable


def follower_law(spec: Following, plant: Plant, tool_from_task: Pose) -> Compliance:
    stiffness = np.repeat(plant.stiffness, 3)
    damping = np.repeat(plant.damping, 3)
    auto = np.array([law.law == "auto" for law in spec.laws])
    mobility, lead_s, springs, masses = np.zeros((4, 6))
    for axis, each in enumerate(spec.laws):
        if each.gain and each.integral_time:
            mobility[axis] = each.gain / each.integral_time
            lead_s[axis] = each.integral_time
        elif each.damping:
            mobility[axis] = 1 / each.damping
            springs[axis] = each.stiffness or 0.0
            masses[axis] = each.mass or 0.0
    # As published, the impedance law acts on the force itself, and knows no reference.
    tracks = np.array([law.law != "impedance" for law in spec.laws])
    chosen_filter_s = 1 / (math.tau * spec.cutoff) if spec.cutoff else 0.0
    law = Compliance(
        tool_from_task,
        mobility,
        # Auto's lead cancels the servo's lag, and its filter the part's damping. That leaves a plain integrator.
        lead_s=np.where(auto, max(plant.servo_lag_s - _DRIVE_S, 0.0), lead_s),
        filter_s=np.where(auto, np.maximum(damping / stiffness, chosen_filter_s), chosen_filter_s),
        push=tracks * np.array(spec.push.values),
        rock=tracks * np.array(spec.wave.values),
        rock_hz=np.full(6, spec.wave.frequency),
        stiffness=springs,
        mass=masses,
        dead_zone=np.repeat([spec.dead_zone.force, spec.dead_zone.torque], 3),
        max_speed=np.repeat([1.0, 5.0], 3),
        max_offset=np.repeat([1.0, _OFFSET_RAD_PER_M], 3) * (math.inf if spec.by_force_alone else spec.max_offset),
        world_axes=spec.frame == "world",
    )
    # Away from the tool point, a turn also strains the linear springs.
    lever_m = norm(tool_from_task.position_m)
    plant = plant._replace(stiffness=(plant.stiffness[0], plant.stiffness[1] + 2 * plant.stiffness[0] * lever_m**2))
    unit = replace(law, mobility=1 / np.repeat(plant.stiffness, 3))
    peaks = np.array([np.abs(1 / (1 + each * loop_gain(unit, plant))).max(axis=0) for each in _BANDWIDTHS_RAD_PER_S])
    # The highest bandwidth below which every one is calm.
    calm = np.logical_and.accumulate(peaks[::-1] <= _PEAK_SENSITIVITY)[::-1]
    calm[-1] = True
    return replace(law, mobility=np.where(auto, _BANDWIDTHS_RAD_PER_S[calm.argmax(axis=0)] * unit.mobility, mobility))
