"""Builds the MuJoCo collision model of one arm. The simulator leaves out the same pairs of bodies."""

import itertools
from collections.abc import Collection, Sequence
from typing import Any, TypeAlias

import mujoco
import numpy as np

from agents.kinematics.bodies import add_chain, add_link, add_shapes, new_spec
from tasks.core.poses import Array, Pose
from tasks.core.shapes import Shape
from tasks.robots.model import RobotModel
from tasks.robots.robot import Robot

TOUCHING_M = 3e-4  # Overlap up to this is rounding, as where a part stands on a fixture.
# Two bodies always touch if they overlap in this share of so many random postures, drawn within this range of zero.
_ALWAYS_SHARE = 0.9
_POSTURES = 40
_POSTURE_RANGE = 3

BodyPairs: TypeAlias = Collection[tuple[int, int]]  # By the numbers that `RobotModel` gives them.


def add_arm(
    spec: Any, name: str, robot: Robot, world_from_base: Pose, ignored: BodyPairs | None = None, **attributes: Any
) -> list[Any]:
    """Add an arm with the shapes of its links and tool to a MuJoCo specification, and return its bodies.

    The `ignored` pairs of bodies never collide. They are those of `always_touching`, which a caller that adds the same
    arm many times can work out once. `attributes` go to each geom.
    """
    bodies = add_chain(spec, name, robot.arm_model, world_from_base)
    for index, side in enumerate(robot.arm_model.side_links):
        bodies.append(add_link(bodies[side.parent], f"{name}/side{index}", side.link))
    for body, shapes in zip(bodies, _shapes_by_body(robot), strict=True):
        add_shapes(spec, body, shapes, **attributes)
    if ignored is None:
        ignored = always_touching(robot)
    for first, second in ignored:
        spec.add_exclude(bodyname1=bodies[first].name, bodyname2=bodies[second].name)
    return bodies


def qpos_from_q(mj: Any, name: str, model: RobotModel) -> Array:
    """Return the matrix that takes the joint values of an arm of `add_arm` to all of a MuJoCo model's positions."""
    matrix = np.zeros((mj.nq, len(model.joints)))
    for index, weights in enumerate(model.coupling):
        matrix[mj.joint(f"{name}/{index}").qposadr[0]] = weights
    for index, weights in enumerate(model.side_coupling):
        matrix[mj.joint(f"{name}/side{index}").qposadr[0]] = weights
    return matrix


def always_touching(robot: Robot) -> BodyPairs:
    """Return the pairs of an arm's bodies whose contact is no collision.

    These are neighbours, bodies that overlap in nearly every posture, as in a compact wrist, and those that the cell
    file allows.
    """
    model = robot.arm_model
    spec = new_spec()
    bodies = add_arm(spec, "arm", robot, Pose(), ignored=())
    mj = compile_with_margin(spec, margin_m=0.0)
    numbers = {mj.body(body.name).id: number for number, body in enumerate(bodies)}
    body_of_geom = np.array([numbers[body_id] for body_id in mj.geom_bodyid], dtype=int)
    coupling = qpos_from_q(mj, "arm", model)
    data = mujoco.MjData(mj)
    random = np.random.default_rng(0)
    lower = np.maximum(model.lower, -_POSTURE_RANGE)
    upper = np.minimum(model.upper, _POSTURE_RANGE)
    counts = np.zeros((len(bodies), len(bodies)))
    for _ in range(_POSTURES):
        data.qpos[:] = coupling @ random.uniform(lower, upper)
        mujoco.mj_kinematics(mj, data)
        mujoco.mj_collision(mj, data)
        touching = np.sort(body_of_geom[data.contact.geom], axis=1)
        counts[touching[:, 0], touching[:, 1]] += 1
    overlapping = [(first, second) for first, second in np.argwhere(counts >= _ALWAYS_SHARE * _POSTURES).tolist()]
    return {*_neighbours(robot), *overlapping, *model.allowed_collisions}


def _neighbours(robot: Robot) -> set[tuple[int, int]]:
    """Return the pairs of bodies that are next to each other along the chain.

    A side link counts as the link that it branches from. It closes a loop that URDF cannot describe, so its far end
    is pinned to one of that link's neighbours.
    """
    model = robot.arm_model
    on_chain = list(range(model.tool_body + 1))
    for side in model.side_links:
        on_chain.append(on_chain[side.parent])
    with_shapes = [body for body, shapes in enumerate(_shapes_by_body(robot)) if shapes]
    order = sorted({on_chain[body] for body in with_shapes})
    return {
        (first, second)
        for first, second in itertools.combinations(with_shapes, 2)
        if abs(order.index(on_chain[first]) - order.index(on_chain[second])) <= 1
    }


def compile_with_margin(spec: Any, margin_m: float) -> Any:
    """Return a MuJoCo model that reports a contact for shapes that are within `margin_m` of each other."""
    spec.option.enableflags |= mujoco.mjtEnableBit.mjENBL_OVERRIDE
    spec.option.disableflags |= mujoco.mjtDisableBit.mjDSBL_MULTICCD
    spec.option.o_margin = margin_m
    return spec.compile()


def _shapes_by_body(robot: Robot) -> list[Sequence[Shape]]:
    model = robot.arm_model
    side_shapes = (side.link.shapes for side in model.side_links)
    return [model.base_shapes, *(link.shapes for link in model.links), robot.tool_shapes, *side_shapes]
