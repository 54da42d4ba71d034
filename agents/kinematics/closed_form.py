"""Inverse kinematics in closed form, for the usual shapes of arm. The shape is found from the axes alone.

Every joint is a turn about a line, given with the arm at zero. The goal is then reached by two subproblems
of Paden and Kahan's kind: turn one vector onto another, and turn a vector until it has a given component.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from tasks.geometry import Array, Pose, norm, rotation_about, rotation_z_to, skew
from tasks.robot_model import RobotModel

# Published tables round π, so axes are parallel or meet only this well. Solutions are polished afterwards.
_ALIGNED = 1e-5
_FREE = 1e-9

Angles: TypeAlias = tuple[float, ...]
# Takes the tool's motion from its pose at zero, and angles for the links that a singularity leaves free.
_Solver: TypeAlias = Callable[[Pose, Array], Iterator[Angles]]


class _Axis(NamedTuple):
    direction: Array
    point_m: Array

    def turn(self, angle_rad: float) -> Pose:
        rotation = rotation_about(self.direction, angle_rad)
        return Pose(self.point_m - rotation.dot(self.point_m), rotation)

    def nearest(self, point_m: Array) -> Array:
        foot_m: Array = self.point_m + self.direction * self.direction.dot(point_m - self.point_m)
        return foot_m


class ClosedForm:
    """`family` names the arm's shape, or is None if it has none of these."""

    def __init__(self, model: RobotModel, world_from_base: Pose, flange_from_tool: Pose) -> None:
        pose, self._axes = world_from_base, []
        for link in model.links:
            pose = pose @ link.parent_from_link
            self._axes.append(_Axis(pose.rotation @ link.axis, pose.position_m))
        self._tool = pose @ model.link_from_flange @ flange_from_tool
        self._coupling, self._centre_m = model.coupling, self._tool.position_m
        shape = self._recognise(model)
        self.family, self._solver = shape[0] if shape else None, shape[1] if shape else None

    def _recognise(self, model: RobotModel) -> tuple[str, _Solver] | None:
        axes, coupling = self._axes, model.coupling
        whole = len(model.joints) == len(axes) and (coupling == np.round(coupling)).all()
        if not whole or abs(abs(np.linalg.det(coupling)) - 1) > 1e-9 or any(link.sliding for link in model.links):
            return None
        if len(axes) == 3 and _parallel(*axes):
            return "three parallel joints", self._planar
        if len(axes) not in (5, 6) or _parallel(*axes[:2]) or not _parallel(*axes[1:3]) or _parallel(*axes[3:5]):
            return None
        if len(axes) == 5:
            self._centre_m = axes[4].nearest(self._tool.position_m)
            square = abs(axes[3].direction @ axes[4].direction) < _ALIGNED
            return ("five joints, three parallel", self._five) if square and _parallel(*axes[1:4]) else None
        if (centre_m := _crossing(axes[4], axes[5])) is None:
            return None
        self._centre_m = centre_m
        if norm(axes[3].nearest(centre_m) - centre_m) < _ALIGNED:
            return "a spherical wrist", self._spherical
        return ("six joints, three parallel", self._offset_wrist) if _parallel(*axes[1:4]) else None

    def branches(self, goal: Pose, near_q: Array) -> list[Array]:
        """Return joint values on every branch, limits and whole turns aside."""
        if self._solver is None:
            return []
        angles = list(self._solver(goal @ self._tool.inverse(), self._coupling @ near_q))
        return list(np.linalg.solve(self._coupling, np.reshape(angles, (-1, len(near_q))).T).T)

    def _waists(self, motion: Pose, near: Array) -> Iterator[tuple[float, Pose]]:
        """Turn the first joint to bring the wrist into the plane of the next. Yield the motion that is left."""
        waist, across = self._axes[0], self._axes[1].direction
        goal_m, offset_m = motion.apply(self._centre_m) - waist.point_m, across.dot(self._centre_m - waist.point_m)
        for angle in _to_component(waist.direction, across, goal_m, offset_m, near[0]):
            yield angle, waist.turn(-angle) @ motion

    def _spherical(self, motion: Pose, near: Array) -> Iterator[Angles]:
        _, shoulder, elbow, fourth, fifth, sixth = self._axes
        for waist, rest in self._waists(motion, near):
            for upper, lower in _elbows(shoulder, elbow, self._centre_m, rest.apply(self._centre_m), near[1]):
                rotation = (shoulder.turn(upper) @ elbow.turn(lower)).rotation.T @ rest.rotation
                for angles in _wrists(fourth.direction, fifth.direction, sixth.direction, rotation, near[3]):
                    yield waist, upper, lower, *angles

    def _offset_wrist(self, motion: Pose, near: Array) -> Iterator[Angles]:
        _, *arm, fifth, sixth = self._axes
        across = arm[0].direction
        near_pitch = sum(angle * across.dot(axis.direction) for angle, axis in zip(near[1:], arm, strict=False))
        for waist, rest in self._waists(motion, near):
            # With the wrist straight the pitch is free, but not every pitch leaves the elbow in reach.
            for pitch in itertools.chain([near_pitch], self._pitches_at_full_reach(rest)):
                branches = [
                    (waist, *angles, bend, roll)
                    for _, bend, roll in _wrists(across, fifth.direction, sixth.direction, rest.rotation, pitch)
                    for angles in _in_plane(arm, rest @ sixth.turn(-roll) @ fifth.turn(-bend), near[1])
                ]
                if branches:
                    yield from branches
                    break

    def _pitches_at_full_reach(self, motion: Pose) -> Iterator[float]:
        """Yield the wrist's pitches at which the elbow is straight, or folded."""
        shoulder, elbow, wrist = self._axes[1:4]
        across = shoulder.direction
        upper_m, lower_m, hand_m, reach_m = (
            vector - across * across.dot(vector)
            for vector in (
                elbow.point_m - shoulder.point_m,
                wrist.point_m - elbow.point_m,
                wrist.point_m - self._centre_m,
                motion.apply(self._centre_m) - shoulder.point_m,
            )
        )
        for length_m in (norm(upper_m) + norm(lower_m), norm(upper_m) - norm(lower_m)):
            wanted = (length_m**2 - reach_m.dot(reach_m) - hand_m.dot(hand_m)) / 2
            yield from _to_component(across, hand_m, reach_m, wanted, 0.0)

    def _five(self, motion: Pose, near: Array) -> Iterator[Angles]:
        _, *arm, last = self._axes
        across = arm[0].direction
        for waist, rest in self._waists(motion, near):
            # The nearest orientation has its roll axis tipped the short way into the arm's plane.
            pitch = rotation_about(across, _onto(across, last.direction, rest.rotation @ last.direction, 0.0))
            w, *vector = Pose(rotation=pitch.T @ rest.rotation).quaternion
            roll = 2 * math.atan2(last.direction.dot(vector), w)
            planar = Pose(rest.apply(self._centre_m) - pitch @ self._centre_m, pitch)
            for angles in _in_plane(arm, planar, near[1]):
                yield waist, *angles, roll

    def _planar(self, motion: Pose, near: Array) -> Iterator[Angles]:
        across, tool_m = self._axes[0].direction, self._tool.position_m
        w, *vector = motion.quaternion
        rotation = rotation_about(across, 2 * math.atan2(across.dot(vector), w))
        return _in_plane(self._axes, Pose(motion.apply(tool_m) - rotation @ tool_m, rotation), near[0])


def _parallel(first: _Axis, *others: _Axis) -> bool:
    return all(norm(skew(first.direction) @ other.direction) < _ALIGNED for other in others)


def _crossing(first: _Axis, second: _Axis) -> Array | None:
    if _parallel(first, second):
        return None
    along = np.linalg.lstsq(np.array([first.direction, -second.direction]).T, second.point_m - first.point_m)[0]
    point_m: Array = first.point_m + along[0] * first.direction
    return point_m if norm(second.nearest(point_m) - point_m) < _ALIGNED else None


def _cosine_and_sine(axis: Array, vector: Array, other: Array) -> tuple[float, float, float]:
    """Return (a, b, c) such that other · (vector turned by θ about axis) = a cos θ + b sin θ + c."""
    (hx, hy, hz), (x, y, z), (u, v, w) = axis.tolist(), vector.tolist(), other.tolist()
    fixed = (hx * x + hy * y + hz * z) * (hx * u + hy * v + hz * w)
    return x * u + y * v + z * w - fixed, u * (hy * z - hz * y) + v * (hz * x - hx * z) + w * (hx * y - hy * x), fixed


def _onto(axis: Array, vector: Array, goal: Array, free_rad: float) -> float:
    """Return the turn about `axis` that brings `vector` nearest to `goal`."""
    cosine, sine, _ = _cosine_and_sine(axis, vector, goal)
    return math.atan2(sine, cosine) if math.hypot(sine, cosine) > _FREE**1.5 else free_rad


def _to_component(axis: Array, vector: Array, other: Array, wanted: float, free_rad: float) -> Angles:
    """Return the turns about `axis` after which other · vector is `wanted`."""
    cosine, sine, fixed = _cosine_and_sine(axis, vector, other)
    size = math.hypot(cosine, sine)
    if abs(wanted - fixed) > size + _ALIGNED:
        return ()
    if size < _FREE:
        return free_rad, free_rad + math.pi
    middle, spread = math.atan2(sine, cosine), math.acos(max(-1.0, min(1.0, (wanted - fixed) / size)))
    return middle + spread, middle - spread


def _elbows(first: _Axis, second: _Axis, point_m: Array, goal_m: Array, free_rad: float) -> Iterator[Angles]:
    """Two parallel joints take a point to a goal, elbow up and elbow down."""
    upper_m, lower_m, reach_m = second.point_m - first.point_m, point_m - second.point_m, goal_m - first.point_m
    wanted = (reach_m.dot(reach_m) - upper_m.dot(upper_m) - lower_m.dot(lower_m)) / 2
    for elbow in _to_component(second.direction, lower_m, upper_m, wanted, 0.0):
        bent_m = upper_m + rotation_about(second.direction, elbow).dot(lower_m)
        yield _onto(first.direction, bent_m, reach_m, free_rad), elbow


def _in_plane(axes: list[_Axis], motion: Pose, free_rad: float) -> Iterator[Angles]:
    """Three parallel joints make a motion in their plane."""
    first, second, third = axes
    for upper, lower in _elbows(first, second, third.point_m, motion.apply(third.point_m), free_rad):
        rotation = (first.turn(upper) @ second.turn(lower)).rotation.T @ motion.rotation
        yield upper, lower, _turn_of(third.direction, rotation)


def _wrists(first: Array, second: Array, third: Array, rotation: Array, free_rad: float) -> Iterator[Angles]:
    """Three turns make a rotation, with the wrist flipped and not."""
    pointing = rotation.dot(third)
    for bend in _to_component(second, third, first, first.dot(pointing), 0.0):
        bent = rotation_about(second, bend)
        swing = _onto(first, bent.dot(third), pointing, free_rad)
        yield swing, bend, _turn_of(third, (rotation_about(first, swing) @ bent).T @ rotation)


def _turn_of(axis: Array, rotation: Array) -> float:
    across = rotation_z_to(axis)[:, 0]
    return _onto(axis, across, rotation.dot(across), 0.0)
