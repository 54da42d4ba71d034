"""Describes fixtures as they truly are. One may be wavy, bent, shorter than stated, missing, or on a spring."""

import itertools
import math
from dataclasses import replace

import numpy as np

from simulator.description.elements import Body, ContactSensor, Joint, JointKind, WorldDescription
from simulator.description.holes import convex_pieces
from tasks.core.poses import Y_AXIS, Array, Pose
from tasks.core.shapes import Box, Shape
from tasks.robots.model import Inertial
from tasks.world.simulation import TrueFixture
from tasks.world.solids import Fixture

_FACETS_PER_WAVE = 48  # They stray from the sine by a thousandth of its height.
_SHORTEST_FACET_M = 1e-5
_GYRATION_RADIUS_M = 0.05  # Of a fixture on a spring. It never turns, so any value would do.


def add_fixture(
    world: WorldDescription,
    name: str,
    fixture: Fixture,
    truth: TrueFixture,
    world_from_fixture: Pose,
    belt_speed_mps: float,
) -> None:
    """Add a fixture. It collides with no other fixture and no obstacle, even if it is on a spring."""
    shapes = _collision_shapes(fixture, truth)
    body = Body(name, world_from_fixture, shapes=shapes, passive=True, surface_speed_mps=belt_speed_mps)
    if truth.stiffness:
        spring = Joint(JointKind.SLIDE, stiffness=truth.stiffness, damping=truth.damping)
        inertial = Inertial(truth.mass, np.zeros(3), np.eye(3) * truth.mass * _GYRATION_RADIUS_M**2)
        body = replace(body, joints=[spring], inertial=inertial, weight_compensated=True)
        world.sensors.append(ContactSensor(name, body=name))
    world.bodies.append(body)


def _collision_shapes(fixture: Fixture, truth: TrueFixture) -> list[Shape]:
    if truth.missing:
        return []
    if not truth.reshaped:
        return convex_pieces(fixture)

    # A reshaped fixture is a row of boxes, whose top faces follow its true profile.
    half_length_m, half_width_m, half_height_m = fixture.shape.half_extents_m
    xs_m, zs_m = _top_profile_m(truth, truth.length or 2 * half_length_m)
    facets: list[Shape] = []
    for (x0_m, z0_m), (x1_m, z1_m) in itertools.pairwise(zip(xs_m, zs_m, strict=True)):
        run_m = x1_m - x0_m
        rise_m = z1_m - z0_m
        top = Pose.at((x0_m + x1_m) / 2, 0.0, (z0_m + z1_m) / 2) @ Pose.turned(Y_AXIS, -math.atan2(rise_m, run_m))
        half_sizes_m = (math.hypot(run_m, rise_m) / 2, half_width_m, half_height_m)
        facets.append(Box(half_sizes_m, pose=top @ Pose.at(z_m=-half_height_m)))
    return facets


def _top_profile_m(truth: TrueFixture, length_m: float) -> tuple[Array, Array]:
    """Return the x and the z of each corner of the top face, seen from the side."""
    waves = truth.waves
    bend = truth.bend
    facets = math.ceil(_FACETS_PER_WAVE * length_m / waves.length) if waves else 1
    xs_m = np.linspace(-0.5, 0.5, facets + 1) * length_m
    if bend and abs(bend.at) < length_m / 2 and np.abs(xs_m - bend.at).min() > _SHORTEST_FACET_M:
        xs_m = np.sort([*xs_m, bend.at])

    zs_m = waves.height / 2 * np.sin(math.tau * xs_m / waves.length) if waves else np.zeros(len(xs_m))
    if bend:
        zs_m += np.maximum(xs_m - bend.at, 0.0) * math.tan(bend.angle)
    return xs_m, zs_m
