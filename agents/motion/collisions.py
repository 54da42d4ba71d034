"""Builds the MuJoCo collision model of one arm. The planner and the simulator both use it."""

import itertools
from collections.abc import Collection, Sequence
from typing import Any, TypeAlias

import mujoco
import numpy as np

from agents.kinematics.bodies import add_chain, add_shapes, new_spec
from tasks.core.poses import Pose
from tasks.core.shapes import Shape
from tasks.robots.robot import Robot

TOUCHING_M = 3e-4  # Overlap up to this is rounding, as where a part stands on a fixture.
# Two bodies always touch if they overlap in this share of so many random postures, drawn within this range of zero.
_ALWAYS_SHARE = 0.9
_POSTURES = 40
_POSTURE_RANGE = 3

BodyPairs: TypeAlias = Collection[tuple[int, int]]  # By their places along an arm: the base, each link, the tool.


def add_arm(
    spec: Any, name: str, robot: Robot, world_from_base: Pose, ignored: BodyPairs | None = None, **attributes: Any
) -> list[Any]:
    """Add an arm with the shapes of its links and tool to a MuJoCo specification, and return its bodies.

    The `ignored` pairs of bodies never collide. They are those of `always_touching`, which a caller that adds the same
    arm many times can work out once. `attributes` go to each geom.
    """
    bodies = add_chain(spec, name, robot.arm_model, world_from_base)
    for body, shapes in zip(bodies, _shapes_by_body(robot), strict=True):
        add_shapes(spec, body, shapes, **attributes)
    if ignored is None:
        ignored = always_touching(robot)
    for first, second in ignored:
        spec.add_exclude(bodyname1=bodies[first].name, bodyname2=bodies[second].name)
    return bodies


def always_touching(robot: Robot) -> BodyPairs:
    """Return the pairs of an arm's bodies whose contact is no collision.

    These are neighbours along the chain, and bodies that overlap in nearly every posture, as in a compact wrist.
    """
    model = robot.arm_model
    spec = new_spec()
    body_count = len(add_arm(spec, "arm", robot, Pose(), ignored=()))
    mj = compile_with_margin(spec, margin_m=0.0)
    data = mujoco.MjData(mj)
    random = np.random.default_rng(0)
    lower = np.maximum(model.lower, -_POSTURE_RANGE)
    upper = np.minimum(model.upper, _POSTURE_RANGE)
    counts = np.zeros((body_count, body_count))
    for _ in range(_POSTURES):
        data.qpos[:] = model.coupling @ random.uniform(lower, upper)
        mujoco.mj_kinematics(mj, data)
        mujoco.mj_collision(mj, data)
        touching = np.sort(mj.geom_bodyid[data.contact.geom] - 1, axis=1)  # MuJoCo's body 0 is the world.
        counts[touching[:, 0], touching[:, 1]] += 1
    overlapping = [(first, second) for first, second in np.argwhere(counts >= _ALWAYS_SHARE * _POSTURES).tolist()]
    with_shapes = [index for index, shapes in enumerate(_shapes_by_body(robot)) if shapes]
    return {*itertools.pairwise(with_shapes), *overlapping}


def compile_with_margin(spec: Any, margin_m: float) -> Any:
    """Return a MuJoCo model that reports a contact for shapes that are within `margin_m` of each other."""
    spec.option.enableflags |= mujoco.mjtEnableBit.mjENBL_OVERRIDE
    spec.option.disableflags |= mujoco.mjtDisableBit.mjDSBL_MULTICCD
    spec.option.o_margin = margin_m
    return spec.compile()


def _shapes_by_body(robot: Robot) -> list[Sequence[Shape]]:
    return [robot.arm_model.base_shapes, *(link.shapes for link in robot.arm_model.links), robot.tool_shapes]
