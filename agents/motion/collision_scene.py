"""How close moving arms, and what they hold, come to everything else in the believed cell."""

import itertools
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import mujoco
import numpy as np

from agents.motion.collision_model import CollisionModel, CollisionObject
from agents.motion.collisions import BodyPairs, compile_with_margin, qpos_from_q
from tasks.core.poses import Array, norm
from tasks.robots.model import RobotModel
from tasks.world.cell import Cell
from tasks.world.model import WorldModel
from tasks.world.scene import Scene

# An arm's own links may be near each other by design, so this share of the clearance is waived between them.
_OWN_LINKS_SHARE = 0.8

Pair: TypeAlias = tuple[CollisionObject, CollisionObject]  # The first one moves.


class NearPoint(NamedTuple):
    """A place where something that moves is near something else."""

    gap_m: float
    gradient: Array  # How the gap grows with each joint.
    may_touch: bool  # It is between a tool and a part or fixture.


class CollisionScene:
    """The cell as `scene` has it, with the joints of `movers` left free. A posture lists those joints side by side.

    It sees what is within `range_m`, or else within the cell's clearance. Get one from `Arms`.
    """

    def __init__(
        self,
        cell: Cell,
        scene: Scene,
        movers: Sequence[str],
        ignored: Mapping[str, BodyPairs],
        range_m: float | None = None,
    ) -> None:
        model = CollisionModel(cell, scene, movers, ignored)
        self.clearance_m = cell.clearance
        self.belt_zones = model.belt_zones
        # No point of a moving arm goes further than this for each radian, or metre, of each joint.
        self.levers_m = np.concatenate([_levers_m(cell, scene, name) for name in movers])
        self._mj = compile_with_margin(model.spec, range_m or cell.clearance)
        self._data = mujoco.MjData(self._mj)
        self._objects = [model.objects[self._mj.body(body).name] for body in self._mj.geom_bodyid]  # By geom.

        # MuJoCo's joint values are `_parked_qpos` + `_qpos_from_q` · q.
        matrices = {name: qpos_from_q(self._mj, name, robot.arm_model) for name, robot in cell.robots.items()}
        self._qpos_from_q = np.hstack([matrices.pop(name) for name in movers])
        self._parked_qpos = np.zeros(self._mj.nq)
        for name, matrix in matrices.items():
            self._parked_qpos += matrix @ scene.joints[name]

    def watch(self, zones: Collection[str]) -> None:
        """Report only these zones from here on. An arm deep inside one makes many contacts, which is slow."""
        for geom, collision_object in enumerate(self._objects):
            if collision_object.zone:
                self._mj.geom_conaffinity[geom] = collision_object.zone in zones

    def gaps(self, q: Array) -> dict[Pair, float]:
        """Return the distance between each pair of objects that is in range at this posture."""
        self._place(q)
        mujoco.mj_collision(self._mj, self._data)
        gaps: dict[Pair, float] = {}
        if self._data.ncon:
            contact = self._data.contact
            for geoms, gap_m in zip(contact.geom.tolist(), contact.dist.tolist(), strict=True):
                first = self._objects[min(geoms)]
                second = self._objects[max(geoms)]
                pair = (first, second) if first.mover else (second, first)
                gaps[pair] = min(gap_m, gaps.get(pair, gap_m))
        return gaps

    def gradients(self, q: Array) -> list[NearPoint]:
        """Return every point that is in range at this posture, with how the joints would open its gap."""
        self._place(q)
        mj = self._mj
        data = self._data
        mujoco.mj_collision(mj, data)
        mujoco.mj_comPos(mj, data)
        near_points = []
        jacobians = np.zeros((2, 3, mj.nv))
        for contact in data.contact:
            for jacobian, geom in zip(jacobians, contact.geom, strict=True):
                mujoco.mj_jac(mj, data, jacobian, None, contact.pos, mj.geom_bodyid[geom])
            first, second = (self._objects[geom] for geom in contact.geom)
            normal = contact.frame[:3]
            gradient = normal.dot(jacobians[1] - jacobians[0]).dot(self._qpos_from_q)
            gap_m = contact.dist
            if first.mover == second.mover:
                gap_m += self.clearance_m * _OWN_LINKS_SHARE
            may_touch = (first.is_tool and second.is_work) or (second.is_tool and first.is_work)
            near_points.append(NearPoint(gap_m, gradient, may_touch))
        return near_points

    def zones_near(self, postures: Array, zones: Collection[str]) -> set[str]:
        """Return those of `zones` that come within the clearance at any of `postures`."""
        unseen = set(zones)
        self.watch(unseen)
        for q in postures:
            if seen := {other.zone for _, other in self.gaps(q) if other.zone}:
                unseen -= seen
                self.watch(unseen)
        return set(zones) - unseen

    def points(self, postures: Array, spacing_m: float) -> Iterator[Array]:
        """For each posture, yield points in the world that fill the moving links and what they hold."""
        lattices = {}
        for geom, collision_object in enumerate(self._objects):
            fixed_to_world = self._mj.body_weldid[self._mj.geom_bodyid[geom]] == 0
            if collision_object.mover and not fixed_to_world:
                lattices[geom] = self._lattice(geom, spacing_m)
        if not lattices:
            return
        for q in postures:
            self._place(q)
            positions_m = self._data.geom_xpos
            rotations = self._data.geom_xmat.reshape(-1, 3, 3)
            placed = [positions_m[geom] + lattice @ rotations[geom].T for geom, lattice in lattices.items()]
            yield np.concatenate(placed)

    def _lattice(self, geom: int, spacing_m: float) -> Array:
        """Return points that fill a geom's bounding box with a little to spare, in its own frame."""
        centre_m, half_sizes_m = self._mj.geom_aabb[geom].reshape(2, 3)
        half_sizes_m = half_sizes_m + spacing_m / 4
        axes_m = [np.linspace(-half_m, half_m, int(3 * half_m / spacing_m) + 2) for half_m in half_sizes_m]
        lattice: Array = centre_m + np.array(list(itertools.product(*axes_m)))
        return lattice

    def _place(self, q: Array) -> None:
        self._data.qpos[:] = self._parked_qpos + self._qpos_from_q.dot(q)
        mujoco.mj_kinematics(self._mj, self._data)


def _levers_m(cell: Cell, scene: Scene, name: str) -> Array:
    """Return, for each joint of a robot, how far any point of the arm or its load can be from that joint."""
    robot = cell.robots[name]
    model = robot.arm_model
    world = WorldModel(cell, scene)
    carried = [
        cell.part_type(part).shape.placed(robot.flange_from_tool @ world.locate(part).pose)
        for part in world.riding_on(name)
    ]
    reach_m = max((shape.reach_m for shape in (*robot.tool_shapes, *carried)), default=0.0)
    reach_m += norm(model.link_from_flange.position_m)
    levers_m = _levers_of_path_m(model, model.tool_body, reach_m)
    for side_body in range(model.tool_body + 1, len(model.body_names)):
        levers_m = np.maximum(levers_m, _levers_of_path_m(model, side_body, 0.0))
    return levers_m


def _levers_of_path_m(model: RobotModel, body: int, reach_m: float) -> Array:
    """Return the levers of the links from the base out to a body. The last bears something that reaches `reach_m`."""
    path = model.path_to(body)
    levers_m = []
    for link, weights in reversed(path):
        reach_m = max([reach_m, *(shape.reach_m for shape in link.shapes)])
        levers_m.append(1.0 if link.sliding else reach_m)
        reach_m += norm(link.parent_from_link.position_m)
        if link.sliding:
            reach_m += np.abs(weights[weights != 0]) @ np.maximum(-model.lower, model.upper)[weights != 0]
    by_joint: Array = np.array(levers_m[::-1]) @ np.abs([weights for _, weights in path])
    return by_joint


def spaced(postures: Array, levers_m: Array, spacing_m: float) -> Array:
    """Resample a polyline of postures, so that no point of the arm moves over `spacing_m` from one to the next."""
    travel_m = np.concatenate(([0.0], np.cumsum(np.abs(np.diff(postures, axis=0)) @ levers_m)))
    wanted_m = np.linspace(0.0, travel_m[-1], int(travel_m[-1] / spacing_m) + 2)
    return np.stack([np.interp(wanted_m, travel_m, column) for column in postures.T], axis=1)
