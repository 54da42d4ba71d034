"""Finds every branch of an arm's inverse kinematics.

The work is done in plain floats, in a frame whose z axis runs along the arm's parallel joints. Points in the plane of
those joints are complex numbers.
"""

import cmath
import itertools
import math
from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from agents.kinematics.closed_form.families import Family, JointAxis, recognise
from agents.kinematics.closed_form.subproblems import (
    SINGULAR,
    Angles,
    Vector3,
    angles_where,
    cross,
    hinge_sinusoid,
    sinusoid,
    turn_onto,
    turned,
)
from agents.kinematics.closed_form.wrist import Wrist
from tasks.core.poses import Z_AXIS, Array, Pose, rotation_z_to
from tasks.robots.model import RobotModel

# There is one for each family. It takes the goal as three vectors: the wrist's centre, the last joint's axis
# (`pointing`), and one square to that (`side`). Then it takes the angles that the links are `near`, which are used for
# those that a singularity leaves free. It yields the links' angles for each branch.
_Solver: TypeAlias = Callable[[Vector3, Vector3, Vector3, list[float]], Iterator[Angles]]


class ClosedForm:
    """The solver for one arm, with its base and tool. If its `family` is None, it finds no branches."""

    def __init__(self, model: RobotModel, world_from_base: Pose, flange_from_tool: Pose) -> None:
        world_from_link = world_from_base
        axes = []
        for link in model.links:
            world_from_link = world_from_link @ link.parent_from_link
            axes.append(JointAxis(world_from_link.rotation @ link.axis, world_from_link.position_m))
        world_from_tool = world_from_link @ model.link_from_flange @ flange_from_tool
        self.family: Family | None = None
        recognised = recognise(model, axes, world_from_tool.position_m)
        if recognised is None:
            return
        self.family, centre_m = recognised
        solvers: dict[Family, _Solver] = {
            Family.PLANAR: self._planar,
            Family.FIVE_JOINTS: self._five_joints,
            Family.SPHERICAL_WRIST: self._spherical_wrist,
            Family.OFFSET_WRIST: self._offset_wrist,
        }
        self._solver = solvers[self.family]
        self._coupling = model.coupling
        self._uncoupling = np.linalg.inv(model.coupling).T

        self._plane_from_world = Pose(axes[0].point_m, rotation_z_to(axes[1].direction)).inverse()
        to_plane = self._plane_from_world.rotation
        side = rotation_z_to(axes[-1].direction)[:, 0]
        # The three vectors that a solver takes, in the tool's frame.
        vectors = np.array([centre_m - world_from_tool.position_m, axes[-1].direction, side])
        self._in_tool = vectors @ world_from_tool.rotation
        self._axes: list[Vector3] = [tuple((to_plane @ axis.direction).tolist()) for axis in axes]
        self._side: Vector3 = tuple((to_plane @ side).tolist())
        self._beside = cross(self._axes[-1], self._side)
        self._measure_parallel_links(axes, centre_m)
        if len(axes) == 6:
            first_wrist_axis = self._axes[3] if self.family is Family.SPHERICAL_WRIST else Z_AXIS
            self._wrist = Wrist(first_wrist_axis, self._axes[4], self._axes[5], self._side)

    def _measure_parallel_links(self, axes: list[JointAxis], centre_m: Array) -> None:
        """Find which way each parallel joint turns about z, and the links between them as vectors in their plane."""
        first = 0 if self.family is Family.PLANAR else 1
        count = 2 if self.family is Family.SPHERICAL_WRIST else 3
        self._signs = [math.copysign(1.0, z) for _, _, z in self._axes[first : first + count]]
        in_world_m = [*(axis.point_m for axis in axes[first : first + count]), centre_m]
        in_plane_m = [complex(*self._plane_from_world.apply(point_m)[:2]) for point_m in in_world_m]
        shoulder_m, elbow_m, wrist_m = in_plane_m[:3]
        self._height_m = float(self._plane_from_world.apply(centre_m)[2])  # Of the wrist's centre over the plane.
        self._shoulder_m = shoulder_m
        self._upper_m = elbow_m - shoulder_m
        self._lower_m = wrist_m - elbow_m
        self._hand_m = wrist_m - in_plane_m[-1]  # From the wrist's centre back to the last parallel joint.
        self._elbow = hinge_sinusoid(self._upper_m, self._lower_m)

    def branches(self, goal: Pose, near_q: Array) -> Array:
        """Return a row of joint values for every branch, limits and whole turns aside."""
        if self.family is None:
            return np.empty((0, len(near_q)))
        tool = self._plane_from_world @ goal
        (x, y, z), pointing, side = self._in_tool.dot(tool.rotation.T).tolist()
        u, v, w = tool.position_m.tolist()
        solutions = self._solver((x + u, y + v, z + w), pointing, side, self._coupling.dot(near_q).tolist())
        angles = np.fromiter(itertools.chain.from_iterable(solutions), float)
        branches: Array = angles.reshape(-1, len(near_q)).dot(self._uncoupling)
        return branches

    def _waists(
        self, centre_m: Vector3, pointing: Vector3, side: Vector3, free_rad: float
    ) -> Iterator[tuple[float, complex, Vector3, Vector3]]:
        """Turn the first joint to bring the wrist into the plane of the next. Yield the goal as seen from there."""
        axis = self._axes[0]
        for waist in angles_where(*sinusoid(axis, Z_AXIS, centre_m), self._height_m, free_rad):
            x, y, _ = turned(axis, centre_m, -waist)
            yield waist, complex(x, y), turned(axis, pointing, -waist), turned(axis, side, -waist)

    def _spherical_wrist(
        self, centre_m: Vector3, pointing: Vector3, side: Vector3, near: list[float]
    ) -> Iterator[Angles]:
        """The first three joints place the wrist's centre, and the last three turn the tool about it."""
        shoulder, elbow = self._signs
        for waist, goal_m, forward, across in self._waists(centre_m, pointing, side, near[0]):
            for upper, lower in self._elbows(goal_m, near[1]):
                wrist_pointing = turned(Z_AXIS, forward, -upper - lower)
                wrist_side = turned(Z_AXIS, across, -upper - lower)
                for angles in self._wrist.angles(wrist_pointing, wrist_side, near[3]):
                    yield waist, shoulder * upper, elbow * lower, *angles

    def _offset_wrist(self, centre_m: Vector3, pointing: Vector3, side: Vector3, near: list[float]) -> Iterator[Angles]:
        """As in a UR arm: the orientation gives the sum of three parallel joints, and the position gives each one."""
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
            yield from angles_where(*hinge_sinusoid(goal_m - self._shoulder_m, self._hand_m), length_m**2 / 2, 0.0)

    def _five_joints(self, centre_m: Vector3, pointing: Vector3, side: Vector3, near: list[float]) -> Iterator[Angles]:
        """The position is reached exactly, and the orientation as nearly as a pitch and a roll can give it."""
        for waist, goal_m, forward, across in self._waists(centre_m, pointing, side, near[0]):
            # The nearest orientation has its roll axis tipped the short way into the arm's plane.
            pitch = turn_onto(Z_AXIS, self._axes[4], forward, 0.0)
            roll = self._nearest_roll(turned(Z_AXIS, forward, -pitch), turned(Z_AXIS, across, -pitch))
            for angles in self._in_plane(goal_m, pitch, near[1]):
                yield waist, *angles, roll

    def _planar(self, centre_m: Vector3, pointing: Vector3, side: Vector3, near: list[float]) -> Iterator[Angles]:
        """The goal is reached as it is seen along the joints' axes."""
        pitch = self._signs[2] * self._nearest_roll(pointing, side)
        return iter(self._in_plane(complex(*centre_m[:2]), pitch, near[0]))

    def _nearest_roll(self, pointing: Vector3, side: Vector3) -> float:
        """Return the turn of the last joint that comes nearest to an orientation which it cannot quite give."""
        last = self._axes[-1]
        by_side, _ = sinusoid(last, self._side, side)
        by_beside, _ = sinusoid(last, self._beside, cross(pointing, side))
        return cmath.phase(by_side + by_beside)

    def _elbows(self, goal_m: complex, free_rad: float) -> list[Angles]:
        """Return the turns about z by which two joints take the forearm's end to a goal, elbow up and elbow down."""
        upper_m = self._upper_m
        lower_m = self._lower_m
        reach_m = goal_m - self._shoulder_m
        elbows: list[Angles] = []
        for lower in angles_where(*self._elbow, abs(reach_m) ** 2 / 2, 0.0):
            turn = reach_m * (upper_m + lower_m * cmath.rect(1.0, lower)).conjugate()
            upper = cmath.phase(turn) if abs(turn) > SINGULAR else self._signs[0] * free_rad
            elbows.append((upper, lower))
        return elbows

    def _in_plane(self, centre_m: complex, pitch: float, free_rad: float) -> list[Angles]:
        """Return the angles at which three parallel joints put the wrist's centre here, with this summed pitch."""
        shoulder, elbow, wrist = self._signs
        elbows = self._elbows(centre_m + self._hand_m * cmath.rect(1.0, pitch), free_rad)
        return [(shoulder * upper, elbow * lower, wrist * (pitch - upper - lower)) for upper, lower in elbows]
