"""Inverse kinematics in closed form, for the usual shapes of arm. The shape is found from the axes alone.

Every joint is a turn about a line, given with the arm at zero. The goal is then reached by two subproblems
of Paden and Kahan's kind: turn one vector onto another, and turn a vector until it has a given component.
The work is done in plain floats, in a frame whose z runs along the arm's parallel joints. Points in the plane of
those joints are complex numbers.
"""

import cmath
import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from tasks.core.poses import Z_AXIS, Array, Pose, norm, rotation_z_to, skew
from tasks.robots.model import RobotModel

# Published tables round π, so axes are parallel or meet only this well. Solutions are polished afterwards.
_ALIGNED = 1e-5
_FREE = 1e-9

Angles: TypeAlias = tuple[float, ...]
_Vector: TypeAlias = tuple[float, float, float]
# Takes the wrist's centre, the last axis and a vector square to it, as the goal has them. Then it takes angles for
# the links that a singularity leaves free.
_Solver: TypeAlias = Callable[[_Vector, _Vector, _Vector, list[float]], Iterator[Angles]]


class _Axis(NamedTuple):
    direction: Array
    point_m: Array

    def nearest(self, point_m: Array) -> Array:
        foot_m: Array = self.point_m + self.direction * self.direction.dot(point_m - self.point_m)
        return foot_m


class ClosedForm:
    """`family` names the arm's shape, or is None if it has none of these."""

    def __init__(self, model: RobotModel, world_from_base: Pose, flange_from_tool: Pose) -> None:
        pose = world_from_base
        axes = []
        for link in model.links:
            pose = pose @ link.parent_from_link
            axes.append(_Axis(pose.rotation @ link.axis, pose.position_m))
        tool = pose @ model.link_from_flange @ flange_from_tool
        self.family: str | None = None
        if (shape := self._recognise(model, axes, tool.position_m)) is None:
            return
        self.family, self._solver, centre_m = shape
        self._coupling = model.coupling
        self._uncoupling = np.linalg.inv(model.coupling).T
        plane = Pose(axes[0].point_m, rotation_z_to(axes[1].direction)).inverse()
        side = rotation_z_to(axes[-1].direction)[:, 0]
        self._plane_from_world = plane
        self._in_tool = np.array([centre_m - tool.position_m, axes[-1].direction, side]) @ tool.rotation
        self._axes: list[_Vector] = [tuple((plane.rotation @ axis.direction).tolist()) for axis in axes]
        self._side: _Vector = tuple((plane.rotation @ side).tolist())
        self._beside = _cross(self._axes[-1], self._side)
        self._height_m = float(plane.apply(centre_m)[2])
        # The parallel joints: which way each turns about z, and the links between them.
        first = int(len(axes) > 3)
        count = 2 if self._solver == self._spherical else 3
        points_m = [complex(*plane.apply(axis.point_m)[:2]) for axis in axes[first : first + count]]
        points_m.append(complex(*plane.apply(centre_m)[:2]))
        self._signs = [math.copysign(1.0, axis[2]) for axis in self._axes[first : first + count]]
        self._shoulder_m, self._upper_m, self._lower_m = (b - a for a, b in itertools.pairwise([0j, *points_m[:3]]))
        self._hand_m = points_m[2] - points_m[-1]
        self._elbow = _hinge(self._upper_m, self._lower_m)
        if len(axes) == 6:
            self._wrist = _Wrist(Z_AXIS if count == 3 else self._axes[3], self._axes[4], self._axes[5], self._side)

    def _recognise(self, model: RobotModel, axes: list[_Axis], tool_m: Array) -> tuple[str, _Solver, Array] | None:
        """Also return the wrist's centre: the point that the joints after the parallel ones do not move."""
        coupling = model.coupling
        whole = len(model.joints) == len(axes) and (coupling == np.round(coupling)).all()
        if not whole or abs(abs(np.linalg.det(coupling)) - 1) > 1e-9 or any(link.sliding for link in model.links):
            return None
        if len(axes) == 3 and _parallel(*axes):
            return "three parallel joints", self._planar, tool_m
        if len(axes) not in (5, 6) or _parallel(*axes[:2]) or not _parallel(*axes[1:3]) or _parallel(*axes[3:5]):
            return None
        if len(axes) == 5:
            fits = abs(axes[3].direction @ axes[4].direction) < _ALIGNED and _parallel(*axes[1:4])
            return ("five joints, three parallel", self._five, axes[4].nearest(tool_m)) if fits else None
        if (centre_m := _crossing(axes[4], axes[5])) is None:
            return None
        if norm(axes[3].nearest(centre_m) - centre_m) < _ALIGNED:
            return "a spherical wrist", self._spherical, centre_m
        return ("six joints, three parallel", self._offset_wrist, centre_m) if _parallel(*axes[1:4]) else None

    def branches(self, goal: Pose, near_q: Array) -> Array:
        """Return a row of joint values for every branch, limits and whole turns aside."""
        if self.family is None:
            return np.empty((0, len(near_q)))
        tool = self._plane_from_world @ goal
        (x, y, z), pointing, side = self._in_tool.dot(tool.rotation.T).tolist()
        u, v, w = tool.position_m.tolist()
        found = self._solver((x + u, y + v, z + w), pointing, side, self._coupling.dot(near_q).tolist())
        angles = np.fromiter(itertools.chain.from_iterable(found), float)
        branches: Array = angles.reshape(-1, len(near_q)).dot(self._uncoupling)
        return branches

    def _waists(
        self, centre_m: _Vector, pointing: _Vector, side: _Vector, free_rad: float
    ) -> Iterator[tuple[float, complex, _Vector, _Vector]]:
        """Turn the first joint to bring the wrist into the plane of the next. Yield the goal as seen from there."""
        axis = self._axes[0]
        for waist in _crossings(*_wave(axis, Z_AXIS, centre_m), self._height_m, free_rad):
            x, y, _ = _turned(axis, centre_m, -waist)
            yield waist, complex(x, y), _turned(axis, pointing, -waist), _turned(axis, side, -waist)

    def _spherical(self, centre_m: _Vector, pointing: _Vector, side: _Vector, near: list[float]) -> Iterator[Angles]:
        shoulder, elbow = self._signs
        for waist, goal_m, forward, across in self._waists(centre_m, pointing, side, near[0]):
            for upper, lower in self._elbows(goal_m, near[1]):
                left = _turned(Z_AXIS, forward, -upper - lower), _turned(Z_AXIS, across, -upper - lower)
                for angles in self._wrist.angles(*left, near[3]):
                    yield waist, shoulder * upper, elbow * lower, *angles

    def _offset_wrist(self, centre_m: _Vector, pointing: _Vector, side: _Vector, near: list[float]) -> Iterator[Angles]:
        shoulder, elbow, wrist = self._signs
        near_pitch = shoulder * near[1] + elbow * near[2] + wrist * near[3]
        for waist, goal_m, forward, across in self._waists(centre_m, pointing, side, near[0]):
            # With the wrist straight the pitch is free, but not every pitch leaves the elbow in reach.
            for free_rad in itertools.chain([near_pitch], self._pitches_at_full_reach(goal_m)):
                branches = [
                    (waist, *angles, bend, roll)
                    for pitch, bend, roll in self._wrist.angles(forward, across, free_rad)
                    for angles in self._in_plane(goal_m, pitch, near[1])
                ]
                if branches:
                    yield from branches
                    break

    def _pitches_at_full_reach(self, goal_m: complex) -> Iterator[float]:
        """Yield the wrist's pitches at which the elbow is straight, or folded."""
        for length_m in (abs(self._upper_m) + abs(self._lower_m), abs(self._upper_m) - abs(self._lower_m)):
            yield from _crossings(*_hinge(goal_m - self._shoulder_m, self._hand_m), length_m**2 / 2, 0.0)

    def _five(self, centre_m: _Vector, pointing: _Vector, side: _Vector, near: list[float]) -> Iterator[Angles]:
        for waist, goal_m, forward, across in self._waists(centre_m, pointing, side, near[0]):
            # The nearest orientation has its roll axis tipped the short way into the arm's plane.
            pitch = _onto(Z_AXIS, self._axes[4], forward, 0.0)
            roll = self._nearest_roll(_turned(Z_AXIS, forward, -pitch), _turned(Z_AXIS, across, -pitch))
            for angles in self._in_plane(goal_m, pitch, near[1]):
                yield waist, *angles, roll

    def _planar(self, centre_m: _Vector, pointing: _Vector, side: _Vector, near: list[float]) -> Iterator[Angles]:
        pitch = self._signs[2] * self._nearest_roll(pointing, side)
        return iter(self._in_plane(complex(*centre_m[:2]), pitch, near[0]))

    def _nearest_roll(self, pointing: _Vector, side: _Vector) -> float:
        """Return the turn of the last joint that comes nearest to an orientation which it cannot quite give."""
        last = self._axes[-1]
        return cmath.phase(_wave(last, self._side, side)[0] + _wave(last, self._beside, _cross(pointing, side))[0])

    def _elbows(self, goal_m: complex, free_rad: float) -> list[Angles]:
        """Return the turns about z by which two joints take the forearm's end to a goal, elbow up and elbow down."""
        upper_m = self._upper_m
        lower_m = self._lower_m
        reach_m = goal_m - self._shoulder_m
        found: list[Angles] = []
        for lower in _crossings(*self._elbow, abs(reach_m) ** 2 / 2, 0.0):
            turn = reach_m * (upper_m + lower_m * cmath.rect(1.0, lower)).conjugate()
            found.append((cmath.phase(turn) if abs(turn) > _FREE**1.5 else self._signs[0] * free_rad, lower))
        return found

    def _in_plane(self, centre_m: complex, pitch: float, free_rad: float) -> list[Angles]:
        """Three parallel joints put the wrist's centre somewhere, with the hand turned about z."""
        shoulder, elbow, wrist = self._signs
        elbows = self._elbows(centre_m + self._hand_m * cmath.rect(1.0, pitch), free_rad)
        return [(shoulder * upper, elbow * lower, wrist * (pitch - upper - lower)) for upper, lower in elbows]


class _Wrist:
    """A turn about `first`, then the last two joints. `side` is square to the last of them."""

    def __init__(self, first: _Vector, second: _Vector, third: _Vector, side: _Vector) -> None:
        self._first = first
        self._second = second
        self._third = third
        self._side = side
        self._reach = _wave(second, third, first)
        # Seen along `first`, the last axis goes round an ellipse as the wrist bends. So does `first`, seen along that.
        self._flat = _flat(first)
        self._pointing = _ellipse(second, third, self._flat)
        self._back = _ellipse(second, first, [a + 1j * b for a, b in zip(side, _cross(third, side), strict=True)])

    def angles(self, pointing: _Vector, side: _Vector, free_rad: float) -> list[Angles]:
        """Return those that give an orientation, with the wrist flipped and not."""
        x, y, z = pointing
        u, v, w = self._first
        i, j, k = self._flat
        flat = x * i + y * j + z * k
        a, b, c = self._pointing
        d, e, f = self._back
        back = _wave(pointing, side, self._first)[0]
        found: list[Angles] = []
        for bend in _crossings(*self._reach, x * u + y * v + z * w, 0.0):
            cosine = math.cos(bend)
            sine = math.sin(bend)
            swing = flat * (a + b * cosine + c * sine).conjugate()
            if abs(swing) > _FREE**1.5:
                found.append((cmath.phase(swing), bend, cmath.phase((d + e * cosine - f * sine) * back.conjugate())))
            else:  # The first and the last turn about one line.
                left = _turned(self._second, _turned(self._first, side, -free_rad), -bend)
                found.append((free_rad, bend, _onto(self._third, self._side, left, 0.0)))
        return found


def _flat(axis: _Vector) -> list[complex]:
    """Return the row that takes a vector to the plane square to `axis`."""
    x, y, _ = rotation_z_to(np.array(axis)).T
    row: list[complex] = (x + 1j * y).tolist()
    return row


def _ellipse(axis: _Vector, vector: _Vector, row: list[complex]) -> list[complex]:
    """Return (a, b, c) such that row · (vector turned by θ about axis) = a + b cos θ + c sin θ."""
    along = np.multiply(axis, np.dot(axis, vector))
    terms: list[complex] = np.array([along, vector - along, _cross(axis, vector)]).dot(row).tolist()
    return terms


def _parallel(first: _Axis, *others: _Axis) -> bool:
    return all(norm(skew(first.direction) @ other.direction) < _ALIGNED for other in others)


def _crossing(first: _Axis, second: _Axis) -> Array | None:
    if _parallel(first, second):
        return None
    along = np.linalg.lstsq(np.array([first.direction, -second.direction]).T, second.point_m - first.point_m)[0]
    point_m: Array = first.point_m + along[0] * first.direction
    return point_m if norm(second.nearest(point_m) - point_m) < _ALIGNED else None


def _cross(first: _Vector, second: _Vector) -> _Vector:
    x, y, z = first
    u, v, w = second
    return y * w - z * v, z * u - x * w, x * v - y * u


def _turned(axis: _Vector, vector: _Vector, angle_rad: float) -> _Vector:
    u, v, w = axis
    x, y, z = vector
    cosine = math.cos(angle_rad)
    sine = math.sin(angle_rad)
    along = (u * x + v * y + w * z) * (1.0 - cosine)
    return (
        x * cosine + (v * z - w * y) * sine + u * along,
        y * cosine + (w * x - u * z) * sine + v * along,
        z * cosine + (u * y - v * x) * sine + w * along,
    )


def _wave(axis: _Vector, vector: _Vector, other: _Vector) -> tuple[complex, float]:
    """Return (a + bi, c) such that other · (vector turned by θ about axis) = a cos θ + b sin θ + c."""
    hx, hy, hz = axis
    x, y, z = vector
    u, v, w = other
    fixed = (hx * x + hy * y + hz * z) * (hx * u + hy * v + hz * w)
    sine = u * (hy * z - hz * y) + v * (hz * x - hx * z) + w * (hx * y - hy * x)
    return x * u + y * v + z * w - fixed + 1j * sine, fixed


def _onto(axis: _Vector, vector: _Vector, goal: _Vector, free_rad: float) -> float:
    """Return the turn about `axis` that brings `vector` nearest to `goal`."""
    wave = _wave(axis, vector, goal)[0]
    return cmath.phase(wave) if abs(wave) > _FREE**1.5 else free_rad


def _crossings(wave: complex, fixed: float, wanted: float, free_rad: float) -> Angles:
    """Return the angles at which a `_wave` has the value `wanted`."""
    size, middle = cmath.polar(wave)
    if abs(wanted - fixed) > size + _ALIGNED:
        return ()
    if size < _FREE:
        return free_rad, free_rad + math.pi
    cosine = (wanted - fixed) / size
    spread = math.acos(cosine) if -1.0 < cosine < 1.0 else math.pi * (cosine < 0)
    return middle + spread, middle - spread


def _hinge(first_m: complex, second_m: complex) -> tuple[complex, float]:
    """Return the `_wave` of half the squared length of their sum, as `second_m` turns."""
    return first_m * second_m.conjugate(), (abs(first_m) ** 2 + abs(second_m) ** 2) / 2
