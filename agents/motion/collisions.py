"""How close moving arms, and what they hold, come to everything else in the believed cell."""

import itertools
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias
from weakref import WeakKeyDictionary

import mujoco
import numpy as np

from agents.kinematics.bodies import add_body, add_chain, add_shapes, new_spec, span_along_y_m
from tasks.core.poses import Array, Pose, norm
from tasks.core.shapes import Box, Shape
from tasks.loading.shape_specs import ShapeSpec
from tasks.robots.model import RobotModel
from tasks.robots.robot import Robot
from tasks.world.cell import Cell, Zone
from tasks.world.model import WorldModel
from tasks.world.scene import Scene

TOUCHING_M = 3e-4  # Overlap up to this is rounding, as where a part stands on a fixture.
_REGAIN = 0.02
# MuJoCo can overlook two near boxes whose faces lie in exactly one plane, as round numbers make likely.
_ASKEW = Pose.turned((1.0, 2.0, 3.0), 1e-7)


class CollisionObject(NamedTuple):
    """What a body is called in messages, and the moving robot or the zone that it belongs to."""

    label: str
    mover: str | None = None
    zone: str | None = None
    is_tool: bool = False
    is_work: bool = False  # A part or a fixture, which a tool may touch.


Pair: TypeAlias = tuple[CollisionObject, CollisionObject]

# Each robot loads a model of its own, so the model stands for the tool too.
_TOUCHING: WeakKeyDictionary[RobotModel, set[tuple[int, int]]] = WeakKeyDictionary()


def add_arm(spec: Any, name: str, robot: Robot, world_from_base: Pose, **attributes: Any) -> list[Any]:
    """Add an arm with the shapes of its links and tool, less the pairs of links that always touch."""
    bodies = add_chain(spec, name, robot.arm_model, world_from_base)
    for body, shapes in zip(bodies, _shapes_by_body(robot), strict=True):
        add_shapes(spec, body, shapes, **attributes)
    for first, second in _TOUCHING.get(robot.arm_model) or _TOUCHING.setdefault(
        robot.arm_model, _always_touching(robot)
    ):
        spec.add_exclude(bodyname1=bodies[first].name, bodyname2=bodies[second].name)
    return bodies


def _shapes_by_body(robot: Robot) -> list[Sequence[Shape]]:
    return [robot.arm_model.base_shapes, *(link.shapes for link in robot.arm_model.links), robot.tool_shapes]


def _always_touching(robot: Robot) -> set[tuple[int, int]]:
    """Neighbours along the chain, and shapes that overlap in nearly every posture, as in a compact wrist."""
    model = robot.arm_model
    spec = new_spec()
    bodies = add_chain(spec, "arm", model, Pose())
    shapes = _shapes_by_body(robot)
    for body, body_shapes in zip(bodies, shapes, strict=True):
        add_shapes(spec, body, body_shapes)
    mj = _compile(spec, margin_m=0.0)
    data = mujoco.MjData(mj)
    random = np.random.default_rng(0)
    postures = 40
    counts = np.zeros((len(bodies), len(bodies)))
    for _ in range(postures):
        data.qpos[:] = model.coupling @ random.uniform(np.maximum(model.lower, -3), np.minimum(model.upper, 3))
        mujoco.mj_kinematics(mj, data)
        mujoco.mj_collision(mj, data)
        touching = np.sort(mj.geom_bodyid[data.contact.geom] - 1, axis=1)
        counts[touching[:, 0], touching[:, 1]] += 1
    solid = [index for index, body_shapes in enumerate(shapes) if body_shapes]
    return {*itertools.pairwise(solid), *((a, b) for a, b in np.argwhere(counts >= 0.9 * postures).tolist())}


def _compile(spec: Any, margin_m: float) -> Any:
    spec.option.enableflags |= mujoco.mjtEnableBit.mjENBL_OVERRIDE
    spec.option.disableflags |= mujoco.mjtDisableBit.mjDSBL_MULTICCD
    spec.option.o_margin = margin_m
    return spec.compile()


class CollisionScene:
    """The cell as `scene` has it, with the joints of `movers`, side by side, left free."""

    def __init__(self, cell: Cell, scene: Scene, movers: Sequence[str], reach_m: float | None = None) -> None:
        """It sees what is within `reach_m`, or else within the clearance."""
        self.clearance_m = cell.clearance
        spec = new_spec()
        things: dict[str, CollisionObject] = {}
        flanges = {}
        for name, robot in cell.robots.items():
            # Two shapes are compared only if one has a type, and only what moves has one.
            bodies = add_arm(spec, name, robot, robot.base.pose, contype=int(name in movers))
            labels = ["base", *(link.name for link in robot.arm_model.links), "tool"]
            for body, label in zip(bodies, labels, strict=True):
                mover = name if name in movers else None
                things[body.name] = CollisionObject(f"{name}'s {label}", mover, is_tool=body is bodies[-1])
            flanges[name] = bodies[-1]
        world = WorldModel(cell, scene)
        for name, solid in cell.solids.items():
            if name in cell.part_names and world.is_awaited(name):
                continue
            carrier, pose = world.locate(name)
            parent = flanges[carrier] if carrier else spec.worldbody
            if carrier and scene.parts[name].at == carrier and (span_m := span_along_y_m(solid.shape.placed(pose))):
                # The open fingers count too, as it will be let go. But they may straddle what the closed ones hit.
                add_shapes(spec, parent, cell.robots[carrier].fingers_at(*span_m), contype=int(carrier in movers))
            pose = cell.robots[carrier].flange_from_tool @ pose if carrier else pose
            add_shapes(spec, add_body(parent, name, pose @ _ASKEW), [solid.shape], contype=int(carrier in movers))
            things[name] = CollisionObject(
                name, carrier if carrier in movers else None, is_tool=bool(carrier), is_work=not carrier
            )
        fixed: dict[str, ShapeSpec | Zone] = {**cell.obstacles, **cell.zones}
        for name, box in fixed.items():
            add_shapes(spec, add_body(spec.worldbody, name, _ASKEW), [box.shape], contype=0)
            things[name] = CollisionObject(f"zone {name}", zone=name) if name in cell.zones else CollisionObject(name)
        # Parts that pass on a belt are not in the scene, so all of their way is kept like a zone.
        belts = {name: fixture for name, fixture in cell.fixtures.items() if fixture.belt}
        self.traffic = [f"the parts on {name}" for name in belts]
        for label, (name, fixture) in zip(self.traffic, belts.items(), strict=True):
            half_m = (cell.traffic_height_m(name) + cell.clearance) / 2
            way = Box((*fixture.shape.half_extents_m[:2], half_m), pose=world.locate(name).pose @ Pose.at(z_m=half_m))
            add_shapes(spec, add_body(spec.worldbody, label, _ASKEW), [way], contype=0)
            things[label] = CollisionObject(f"the way of {label}", zone=label)
        self._mj = _compile(spec, reach_m or cell.clearance)
        self._data = mujoco.MjData(self._mj)
        self._things = [things[self._mj.body(body).name] for body in self._mj.geom_bodyid]

        coupling = {name: robot.arm_model.coupling for name, robot in cell.robots.items()}
        self._qpos_from_q = np.zeros((self._mj.nq, sum(coupling[name].shape[1] for name in movers)))
        self._parked = np.zeros(self._mj.nq)
        column = 0
        for name in (*movers, *(name for name in cell.robots if name not in movers)):
            first = self._mj.joint(f"{name}/0").qposadr[0]
            links, joints = coupling[name].shape
            if name in movers:
                self._qpos_from_q[first : first + links, column : column + joints] = coupling[name]
                column += joints
            else:
                self._parked[first : first + links] = coupling[name] @ scene.joints[name]
        # No point of a moving arm goes further than this for each radian, or metre, of each joint.
        self.levers_m = np.concatenate([self._levers_m(cell, scene, name) for name in movers])

    @staticmethod
    def _levers_m(cell: Cell, scene: Scene, name: str) -> Array:
        robot = cell.robots[name]
        model = cell.robots[name].arm_model
        world = WorldModel(cell, scene)
        held = [
            cell.part_type(part).shape.placed(robot.flange_from_tool @ world.locate(part).pose)
            for part in world.riding_on(name)
        ]
        reach_m = max((shape.reach_m for shape in (*robot.tool_shapes, *held)), default=0.0)
        reach_m += norm(model.link_from_flange.position_m)
        levers_m = []
        for link, weights in zip(model.links[::-1], model.coupling[::-1], strict=True):
            reach_m = max([reach_m, *(shape.reach_m for shape in link.shapes)])
            levers_m.append(1.0 if link.sliding else reach_m)
            reach_m += norm(link.parent_from_link.position_m)
            if link.sliding:
                reach_m += np.abs(weights[weights != 0]) @ np.maximum(-model.lower, model.upper)[weights != 0]
        by_joint: Array = np.array(levers_m[::-1]) @ np.abs(model.coupling)
        return by_joint

    def watch(self, zones: Collection[str]) -> None:
        """Report only these zones from now on. An arm deep inside one makes many contacts, which is slow."""
        for geom, thing in enumerate(self._things):
            if thing.zone:
                self._mj.geom_conaffinity[geom] = thing.zone in zones

    def _place(self, q: Array) -> None:
        self._data.qpos[:] = self._parked + self._qpos_from_q.dot(q)
        mujoco.mj_kinematics(self._mj, self._data)

    def gaps(self, q: Array) -> dict[Pair, float]:
        """Return the distance of each pair that is within the clearance, the moving one first."""
        self._place(q)
        mujoco.mj_collision(self._mj, self._data)
        gaps: dict[Pair, float] = {}
        if self._data.ncon:
            contact = self._data.contact
            for (a, b), gap_m in zip(contact.geom.tolist(), contact.dist.tolist(), strict=True):
                first = self._things[min(a, b)]
                second = self._things[max(a, b)]
                pair = (first, second) if first.mover else (second, first)
                gaps[pair] = min(gap_m, gaps.get(pair, gap_m))
        return gaps

    def gradients(self, q: Array) -> list[tuple[float, Array, bool]]:
        """For each near point: its gap, how that grows with each joint, and whether it is a tool at its work."""
        self._place(q)
        mj = self._mj
        data = self._data
        found = []
        mujoco.mj_collision(mj, data)
        mujoco.mj_comPos(mj, data)
        jacobians = np.zeros((2, 3, mj.nv))
        for contact in data.contact:
            for jacobian, geom in zip(jacobians, contact.geom, strict=True):
                mujoco.mj_jac(mj, data, jacobian, None, contact.pos, mj.geom_bodyid[geom])
            first, second = (self._things[geom] for geom in contact.geom)
            row = contact.frame[:3].dot(jacobians[1] - jacobians[0]).dot(self._qpos_from_q)
            # An arm's own links may be near each other by design, so only their touching is kept off.
            gap_m = contact.dist + (self.clearance_m * 0.8 if first.mover == second.mover else 0.0)
            found.append((gap_m, row, (first.is_tool and second.is_work) or (second.is_tool and first.is_work)))
        return found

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
        """For each posture, yield a lattice that fills the moving links and what they hold, with a little to spare."""
        lattices = {}
        for geom, thing in enumerate(self._things):
            if thing.mover and self._mj.body_weldid[self._mj.geom_bodyid[geom]]:
                centre, half = self._mj.geom_aabb[geom].reshape(2, 3) + np.array([[0.0], [spacing_m / 4]])
                axes = [np.linspace(-h, h, int(3 * h / spacing_m) + 2) for h in half]
                lattices[geom] = centre + np.array(list(itertools.product(*axes)))
        for q in postures if lattices else ():
            self._place(q)
            positions = self._data.geom_xpos
            rotations = self._data.geom_xmat.reshape(-1, 3, 3)
            yield np.concatenate([positions[g] + each @ rotations[g].T for g, each in lattices.items()])


@dataclass(frozen=True)
class Clearance:
    """The rule for one motion: keep the clearance, except where its start or end is closer already.

    It must also stay out of the `closed_zones`.
    """

    collision_scene: CollisionScene
    closed_zones: Collection[str]
    ends: tuple[Array, Array]
    allowed_m: Mapping[Pair, float]

    @staticmethod
    def between(
        collision_scene: CollisionScene,
        closed_zones: Collection[str],
        ends: tuple[Array, Array],
        seeks_contact: bool = False,
    ) -> "Clearance":
        collision_scene.watch(closed_zones)
        allowed_m = {pair: gap_m - TOUCHING_M for pair, gap_m in collision_scene.gaps(ends[0]).items()}
        for pair, gap_m in collision_scene.gaps(ends[1]).items():
            least_m = -np.inf if seeks_contact and pair[0].is_tool else max(gap_m, 0.0) - TOUCHING_M
            allowed_m[pair] = min(least_m, allowed_m.get(pair, np.inf))
        return Clearance(collision_scene, closed_zones, ends, allowed_m)

    @property
    def spacing_m(self) -> float:
        """Postures this far apart cannot hide a contact between them, down to a floor of 2 mm."""
        apart_m = [gap_m for pair, gap_m in self.allowed_m.items() if gap_m > 0 and not pair[1].zone]
        return max(min([self.collision_scene.clearance_m, *apart_m]), 0.002)

    def breach(self, q: Array, away_from_ends: bool = False) -> str | None:
        """Describe what is too close at `q`, if anything.

        With `away_from_ends`, what is close at the start or the end must fall back to the full clearance as the
        arm leaves there. A joint move needs that, or it could drag along those things all the way.
        """
        regained_m = 0.0
        if away_from_ends and self.allowed_m:
            regained_m = _REGAIN * min(np.abs(q - end).dot(self.collision_scene.levers_m) for end in self.ends)
        for (mover, other), gap_m in self.collision_scene.gaps(q).items():
            if other.zone is None:
                allowed_m = self.allowed_m.get((mover, other), np.inf) + regained_m * (mover.mover != other.mover)
                if gap_m < min(allowed_m, self.collision_scene.clearance_m - TOUCHING_M):
                    verb = "hit" if gap_m <= 0 else f"pass within {gap_m * 1e3:.1f} mm of"
                    return f"{mover.label} would {verb} {other.label}"
            elif gap_m < 0:
                return f"{mover.label} would enter {other.label}, which this step does not hold"
        return None


def spaced(postures: Array, levers_m: Array, spacing_m: float) -> Array:
    """Return postures along the polyline through `postures`, no point of the arm moving over `spacing_m`."""
    travel_m = np.concatenate(([0.0], np.cumsum(np.abs(np.diff(postures, axis=0)) @ levers_m)))
    wanted_m = np.linspace(0.0, travel_m[-1], int(travel_m[-1] / spacing_m) + 2)
    return np.stack([np.interp(wanted_m, travel_m, column) for column in postures.T], axis=1)
