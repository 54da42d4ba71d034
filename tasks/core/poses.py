"""Rigid poses and rotations.

Conventions for the whole project: SI units; `a_from_b` takes coordinates in frame b to frame a;
quaternions are (w, x, y, z); twists are (linear, angular) and wrenches are (force, torque).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Vector: TypeAlias = Array | Sequence[float]

GRAVITY_MPS2 = 9.80665
X_AXIS = (1.0, 0.0, 0.0)
Y_AXIS = (0.0, 1.0, 0.0)
Z_AXIS = (0.0, 0.0, 1.0)


def norm(vector: Array) -> float:
    """Return the length of a vector. On short ones this is several times faster than `np.linalg.norm`."""
    return math.sqrt(vector.dot(vector))


def skew(vector: Vector) -> Array:
    """Return the matrix that takes the cross product with `vector` from the left."""
    x, y, z = vector
    return np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])


def rotation_from_quaternion(quaternion: Vector) -> Array:
    """Return the rotation matrix of a quaternion (w, x, y, z), which need not be of unit length."""
    w, x, y, z = quaternion
    k = 2.0 / (w * w + x * x + y * y + z * z)
    entries = (
        1.0 - k * (y * y + z * z), k * (x * y - w * z), k * (x * z + w * y),
        k * (x * y + w * z), 1.0 - k * (x * x + z * z), k * (y * z - w * x),
        k * (x * z - w * y), k * (y * z + w * x), 1.0 - k * (x * x + y * y),
    )  # fmt: skip
    return np.array(entries).reshape(3, 3)


def _quaternion(rotation: Array) -> tuple[float, float, float, float]:
    (a, b, c), (d, e, f), (g, h, i) = rotation.tolist()
    # Of the four equivalent formulas, the one with the largest leading term loses no digits.
    trace = a + e + i
    if trace >= a and trace >= e and trace >= i:
        w = 1 + trace
        x = h - f
        y = c - g
        z = d - b
    elif a >= e and a >= i:
        w = h - f
        x = 1 + a - e - i
        y = b + d
        z = c + g
    elif e >= i:
        w = c - g
        x = b + d
        y = 1 - a + e - i
        z = f + h
    else:
        w = d - b
        x = c + g
        y = f + h
        z = 1 - a - e + i
    scale = math.copysign(1.0, w) / math.hypot(w, x, y, z)
    return w * scale, x * scale, y * scale, z * scale


def rotation_from_vector(rotation_vector_rad: Vector) -> Array:
    """Return the rotation matrix of a rotation vector, which is the axis times the angle."""
    x, y, z = rotation_vector_rad
    angle_rad = math.hypot(x, y, z)
    k = math.sin(angle_rad / 2) / angle_rad if angle_rad > 1e-12 else 0.5
    return rotation_from_quaternion((math.cos(angle_rad / 2), k * x, k * y, k * z))


def vector_from_rotation(rotation: Array) -> Array:
    """Return the rotation vector of a matrix: the axis times the angle, by the shorter way round."""
    return np.array(_rotation_vector(rotation))


def _rotation_vector(rotation: Array) -> tuple[float, float, float]:
    w, x, y, z = _quaternion(rotation)
    sine = math.hypot(x, y, z)
    k = 2 * math.atan2(sine, w) / sine if sine > 1e-12 else 2.0
    return k * x, k * y, k * z


def rotation_about(axis: Vector, angle_rad: float) -> Array:
    """Return the rotation by an angle about an axis of any length."""
    direction = np.asarray(axis, dtype=float)
    return rotation_from_vector((direction * (angle_rad / norm(direction))).tolist())


def rotation_from_rpy(roll_rad: float, pitch_rad: float, yaw_rad: float) -> Array:
    """Return the rotation about the fixed x, y and z axes, in that order."""
    yaw = rotation_about(Z_AXIS, yaw_rad)
    pitch = rotation_about(Y_AXIS, pitch_rad)
    return yaw @ pitch @ rotation_about(X_AXIS, roll_rad)


def rotation_z_to(direction: Array) -> Array:
    """Return the least rotation that turns the z axis to `direction`."""
    axis = np.array([-direction[1], direction[0], 0.0])
    sine = norm(axis)
    return rotation_about(axis if sine > 1e-12 else X_AXIS, math.atan2(sine, direction[2]))


@dataclass(eq=False, slots=True)
class Pose:
    """A rigid transform. `a_from_b @ b_from_c` gives `a_from_c`.

    Never change one after it is made. The class is not frozen only because that would double the cost of making one.
    """

    position_m: Array = field(default_factory=lambda: np.zeros(3))
    rotation: Array = field(default_factory=lambda: np.eye(3))

    @staticmethod
    def at(x_m: float = 0.0, y_m: float = 0.0, z_m: float = 0.0) -> "Pose":
        """Return a pure translation."""
        return Pose(np.array([x_m, y_m, z_m], dtype=float))

    @staticmethod
    def turned(axis: Vector, angle_rad: float) -> "Pose":
        """Return a pure rotation about an axis through the origin."""
        return Pose(rotation=rotation_about(axis, angle_rad))

    @staticmethod
    def moved(motion: Vector) -> "Pose":
        """Return the pose of six values: a translation, then a rotation vector."""
        x, y, z, *turn_rad = motion.tolist() if isinstance(motion, np.ndarray) else motion
        return Pose(np.array((x, y, z), float), rotation_from_vector(turn_rad))

    @property
    def motion(self) -> Array:
        """The pose as six values: its translation, then its rotation vector. This is the inverse of `moved`."""
        return np.array((*self.position_m.tolist(), *_rotation_vector(self.rotation)))

    @property
    def quaternion(self) -> tuple[float, float, float, float]:
        return _quaternion(self.rotation)

    def __matmul__(self, other: "Pose") -> "Pose":
        return Pose(self.position_m + self.rotation.dot(other.position_m), self.rotation.dot(other.rotation))

    def apply(self, point_m: Vector) -> Array:
        """For `a_from_b`, return a point of frame b in frame a."""
        moved_m: Array = self.position_m + self.rotation.dot(point_m)
        return moved_m

    def inverse(self) -> "Pose":
        return Pose(-self.position_m.dot(self.rotation), self.rotation.T)

    def shifted(self, shift_m: Vector) -> "Pose":
        """Return this pose moved along the axes of the frame that it is given in."""
        return Pose(self.position_m + np.asarray(shift_m), self.rotation)

    def error_to(self, goal: "Pose") -> Array:
        """Return the shift and the rotation vector, in the outer frame's axes, that lead to `goal`."""
        x, y, z = self.position_m.tolist()
        u, v, w = goal.position_m.tolist()
        return np.array((u - x, v - y, w - z, *_rotation_vector(goal.rotation.dot(self.rotation.T))))

    def distance_to(self, other: "Pose") -> tuple[float, float]:
        """Return the distance in metres and the angle in radians."""
        error = self.error_to(other)
        return norm(error[:3]), norm(error[3:])

    def twist_map(self) -> Array:
        """For `a_from_b`, return the matrix that takes a twist at b's origin, in b's axes, to one in a's."""
        matrix = np.zeros((6, 6))
        matrix[:3, :3] = matrix[3:, 3:] = self.rotation
        matrix[:3, 3:] = skew(self.position_m.tolist()).dot(self.rotation)
        return matrix

    def wrench_map(self) -> Array:
        """For `a_from_b`, return the matrix that takes a wrench about b's origin, in b's axes, to one in a's."""
        return self.inverse().twist_map().T
