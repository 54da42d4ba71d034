"""Finds a payload's mass and centre, and the sensor's bias, from still readings in several orientations."""

from typing import NamedTuple

import numpy as np

from tasks.core.errors import PlanningError
from tasks.core.poses import GRAVITY_MPS2, Array, skew

# Gravity's directions must spread at least this much (RMS, as a fraction), every way. About 6°.
_LEAST_SPREAD = 0.1
_LEAST_WEIGHT_TO_RESIDUAL = 3


class Calibration(NamedTuple):
    """A payload and a sensor's bias, in the sensor's frame. Each residual is the RMS of what the fit leaves over."""

    mass_kg: float
    com_m: list[float]
    force_bias_n: list[float]
    torque_bias_nm: list[float]
    force_residual_n: float
    torque_residual_nm: float


def _gravity_mps2(base_from_sensor: Array) -> Array:
    """Return gravity in the sensor's axes, for each of a stack of rotations."""
    return -GRAVITY_MPS2 * base_from_sensor[:, 2, :]


def require_varied(base_from_sensor: Array) -> None:
    """Refuse orientations in which weight and bias, or the centre's three coordinates, look alike."""
    spread = _gravity_mps2(base_from_sensor) / GRAVITY_MPS2
    spread -= spread.mean(axis=0)
    levers = np.vstack([skew(direction) for direction in spread]) / np.sqrt(len(spread))
    if np.linalg.svd(levers, compute_uv=False)[-1] < _LEAST_SPREAD:
        raise PlanningError(
            "these poses cannot tell mass, centre and bias apart; gravity must act along at least three clearly "
            "different directions of the sensor, so tip it about two axes (turning about the vertical changes nothing)"
        )


def fit_payload(base_from_sensor: Array, wrenches: Array) -> Calibration:
    """Fit force = bias + mass · g and torque = bias + (mass · centre) × g, with the base's z axis up."""
    require_varied(base_from_sensor)
    gravity = _gravity_mps2(base_from_sensor)
    biases = np.tile(np.eye(3), (len(gravity), 1))

    def fit_with_bias(weight_columns: Array, readings: Array) -> tuple[Array, list[float], float]:
        """Return the weight's parameters, the bias and the residual, for either the forces or the torques."""
        design = np.hstack((weight_columns, biases))
        solution = np.linalg.lstsq(design, readings.ravel())[0].astype(float)
        residual = np.linalg.norm(design @ solution - readings.ravel()) / np.sqrt(len(readings))
        return solution[:-3], solution[-3:].tolist(), float(residual)

    (mass_kg,), force_bias_n, force_residual_n = fit_with_bias(gravity.reshape(-1, 1), wrenches[:, :3])
    levers = np.vstack([-skew(field_mps2) for field_mps2 in gravity])
    moment_kgm, torque_bias_nm, torque_residual_nm = fit_with_bias(levers, wrenches[:, 3:])
    weight_n = mass_kg * GRAVITY_MPS2
    if weight_n <= _LEAST_WEIGHT_TO_RESIDUAL * force_residual_n:
        raise PlanningError(
            f"the readings do not look like a weight ({weight_n:.2f} N, with {force_residual_n:.2f} N unexplained); "
            "check the signs and order of the sensor's axes, and that the orientation is base from sensor"
        )
    com_m = (moment_kgm / mass_kg).tolist()
    return Calibration(float(mass_kg), com_m, force_bias_n, torque_bias_nm, force_residual_n, torque_residual_nm)
