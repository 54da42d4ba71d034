"""Fixtures that are not as their owner believes: wavy, bent, short, missing or soft."""

import itertools
import math
from typing import Any

import mujoco
import numpy as np

from agents.kinematics.bodies import set_inertial
from simulator.description.holes import convex_pieces
from tasks.core.poses import Y_AXIS, Z_AXIS, Pose
from tasks.core.shapes import Box, Shape
from tasks.robots.model import Inertial
from tasks.world.simulation import TrueFixture
from tasks.world.solids import Fixture

_FACETS_PER_WAVE = 48  # They stray from the sine by a thousandth of its height.


def true_pieces(fixture: Fixture, truth: TrueFixture) -> list[Shape]:
    if not truth.reshaped:
        return convex_pieces(fixture)
    if truth.missing:
        return []
    half_length_m, half_width_m, half_height_m = fixture.shape.half_extents_m
    length_m = truth.length or 2 * half_length_m
    waves = truth.waves
    bend = truth.bend
    xs_m = np.linspace(-0.5, 0.5, math.ceil(_FACETS_PER_WAVE * length_m / waves.length) + 1 if waves else 2) * length_m
    if bend and abs(bend.at) < length_m / 2 and np.abs(xs_m - bend.at).min() > 1e-5:
        xs_m = np.sort([*xs_m, bend.at])
    zs_m = waves.height / 2 * np.sin(math.tau * xs_m / waves.length) if waves else np.zeros(len(xs_m))
    if bend:
        zs_m += np.maximum(xs_m - bend.at, 0.0) * math.tan(bend.angle)
    facets: list[Shape] = []
    for (x0, z0), (x1, z1) in itertools.pairwise(zip(xs_m, zs_m, strict=True)):
        top = Pose.at((x0 + x1) / 2, 0.0, (z0 + z1) / 2) @ Pose.turned(Y_AXIS, -math.atan2(z1 - z0, x1 - x0))
        size_m = (math.hypot(x1 - x0, z1 - z0) / 2, half_width_m, half_height_m)
        facets.append(Box(size_m, pose=top @ Pose.at(z_m=-half_height_m)))
    return facets


def add_spring(body: Any, truth: TrueFixture) -> None:
    set_inertial(body, Inertial(truth.mass, np.zeros(3), np.eye(3) * truth.mass * 0.05**2))
    body.add_joint(type=mujoco.mjtJoint.mjJNT_SLIDE, axis=Z_AXIS, stiffness=truth.stiffness, damping=truth.damping)
    body.gravcomp = 1.0
