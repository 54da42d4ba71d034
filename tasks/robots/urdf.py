"""Reads the chain from one link of a URDF file to another as a robot model."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from tasks.core.errors import InputError, suggest
from tasks.core.poses import Array, Pose, norm
from tasks.robots.model import DEFAULT_STIFFNESS, CoupledLimit, Joint, Link, RobotModel
from tasks.robots.urdf_bodies import Bodies, SideMotion, UrdfJoint, joint_motion
from tasks.robots.urdf_geometry import UrdfFile

_MOVING = ("revolute", "continuous", "prismatic")
_USUAL_TIPS = ("tool0", "flange", "ee_link", "end_effector_link")
# Assumed where the file is silent. URDF has no acceleration limit at all.
_SPEED = {False: 1.0, True: 0.25}  # By whether the joint slides: rad/s, or m/s.
_RAMP_S = 0.5


class _Driver(NamedTuple):
    """A joint's value is `factor` times that of the independent `joint`, plus `offset`."""

    joint: str
    factor: float
    offset: float


def load_urdf(path: Path, base: str | None, tip: str | None, xacro_args: Mapping[str, str]) -> RobotModel:
    """Read the arm between two links of a URDF or xacro file. Those that are not given are guessed."""
    return _Tree(UrdfFile(path, xacro_args)).model(base, tip)


class _Tree:
    """A URDF file's tree of links and joints, from which one chain is taken."""

    def __init__(self, file: UrdfFile) -> None:
        self._file = file
        self._notes = [f"URDF gives no accelerations; each joint reaches its speed in {_RAMP_S:g} s"]
        self._warnings: list[str] = []
        self._links = {link.get("name", ""): link for link in file.root.findall("link")}
        self._joints: dict[str, UrdfJoint] = {}
        self._joint_above: dict[str, UrdfJoint] = {}
        for element in file.root.findall("joint"):
            parent, child = (self._link_at(element, end) for end in ("parent", "child"))
            joint = UrdfJoint(element.get("name", ""), element.get("type", "").strip().lower(), parent, child, element)
            if joint.name in self._joints or child in self._joint_above:
                raise file.error(element, f"joint '{joint.name}' repeats a name or a child link; a URDF is a tree")
            self._joints[joint.name] = self._joint_above[child] = joint

    def _link_at(self, joint: Element, end: str) -> str:
        element = joint.find(end)
        return self._known(element.get("link", "") if element is not None else "", joint)

    def _known(self, link: str, where: Element) -> str:
        if link not in self._links:
            raise self._file.error(where, f"there is no link '{link}'; {suggest(link, self._links)}")
        return link

    def _from_root(self, link: str) -> list[UrdfJoint]:
        """Return the joints that lead from the root of the tree down to a link."""
        joints: list[UrdfJoint] = []
        while joint := self._joint_above.get(link):
            if len(joints) > len(self._joints):
                raise self._file.error(joint.element, "these joints form a loop; a URDF is a tree")
            joints.append(joint)
            link = joint.parent
        return joints[::-1]

    def _default_tip(self) -> str:
        """Return a link with one of the usual names for a tip, or else the one end of the longest chain."""
        if not self._links:
            raise self._file.error(
                self._file.root, "it has no links; if it only defines macros, give the file that uses them"
            )
        depths = {link: sum(each.kind != "fixed" for each in self._from_root(link)) for link in self._links}
        parents = {joint.parent for joint in self._joints.values()}
        ends = [link for link in self._links if depths[link] == max(depths.values()) and link not in parents]
        if usual := next((name for name in _USUAL_TIPS if name in self._links), None):
            return usual
        ends = [link for link in ends if not link.endswith("_sc")] or ends
        if len(ends) != 1:
            message = f"say which link is the tip, with --tip or 'tip_link': {suggest('', ends or self._links)}"
            raise self._file.error(self._file.root, message)
        return ends[0]

    def model(self, base: str | None, tip: str | None) -> RobotModel:
        chain, base_from_top = self._chain_between(base, tip)
        moving = [joint for joint in chain if joint.kind != "fixed"]
        drivers = {joint.name: self._driver(joint) for joint in moving}
        joints, coupling, coupled_limits = self._joints_of(drivers)
        side_motions = self._side_motions(moving, [joint.name for joint in joints])
        bodies = Bodies(self._file, list(self._joints.values()), moving, side_motions)
        base_shapes, _ = bodies.add(0, chain[0].parent, base_from_top)
        links, link_from_flange = self._links_of(chain, base_from_top, drivers, bodies)
        side_links = bodies.side_links()
        if any(link.inertial is None for link in links):
            self._notes.append("links with no inertia are taken to weigh nothing")
        return RobotModel(
            name=self._file.root.get("name") or self._file.path.stem,
            joints=joints,
            links=links,
            coupling=coupling,
            link_from_flange=link_from_flange,
            base_shapes=base_shapes,
            coupled_limits=coupled_limits,
            side_links=side_links,
            body_of_link=bodies.body_of_link,
            notes=tuple(dict.fromkeys([*self._notes, *bodies.notes])),
            warnings=(*self._warnings, *self._file.mesh_warnings()),
        )

    def _chain_between(self, base: str | None, tip: str | None) -> tuple[list[UrdfJoint], Pose]:
        """Return the joints down to the tip, and the pose from the base of the link at which they start.

        That is the lowest link that both base and tip hang from. It must be rigid with the base.
        """
        file = self._file
        tip = self._known(tip, file.root) if tip else self._default_tip()
        to_tip = self._from_root(tip)
        root = to_tip[0].parent if to_tip else tip
        base = self._known(base, file.root) if base else root
        to_base = self._from_root(base)
        in_one_tree = (to_base[0].parent if to_base else base) == root
        shared = sum(first is second for first, second in zip(to_base, to_tip, strict=False))
        base_is_rigid = all(joint.kind == "fixed" for joint in to_base[shared:])
        tip_moves = any(joint.kind != "fixed" for joint in to_tip[shared:])
        if not (in_one_tree and base_is_rigid and tip_moves):
            raise file.error(file.root, f"no chain of joints leads from '{base}' down to '{tip}'; choose other links")
        base_from_top = Pose()
        for joint in reversed(to_base[shared:]):
            base_from_top = base_from_top @ file.origin(joint.element).inverse()
        return to_tip[shared:], base_from_top

    def _links_of(
        self, chain: list[UrdfJoint], base_from_top: Pose, drivers: dict[str, _Driver], bodies: Bodies
    ) -> tuple[tuple[Link, ...], Pose]:
        """Return a link for each moving joint, and the tip's pose from the last. Fixed joints go into the poses."""
        links: list[Link] = []
        pose = base_from_top
        for joint in chain:
            pose = pose @ self._file.origin(joint.element)
            if joint.kind == "fixed":
                continue
            axis = self._axis(joint)
            sliding = joint.kind == "prismatic"
            shapes, inertial = bodies.add(len(links) + 1, joint.child, Pose())
            parent_from_link = pose @ joint_motion(axis, sliding, drivers[joint.name].offset)
            links.append(
                Link(joint.child, parent_from_link, axis, sliding, DEFAULT_STIFFNESS[sliding], inertial, shapes)
            )
            pose = Pose()
        return tuple(links), pose

    def _joints_of(self, drivers: dict[str, _Driver]) -> tuple[tuple[Joint, ...], Array, tuple[CoupledLimit, ...]]:
        """Return the independent joints, their coupling to the links, and the limits that mimic joints put on them."""
        on_the_chain = [name for name, driver in drivers.items() if driver.joint == name]
        names = list(dict.fromkeys([*on_the_chain, *(driver.joint for driver in drivers.values())]))
        coupling = np.zeros((len(drivers), len(names)))
        joints = {name: self._limits(self._joints[name]) for name in names}
        coupled_limits = []
        for weights, (name, driver) in zip(coupling, drivers.items(), strict=True):
            weights[names.index(driver.joint)] = driver.factor
            if driver.joint != name and driver.factor:
                mimic = self._limits(self._joints[name])
                speed = min(joints[driver.joint].max_speed, mimic.max_speed / abs(driver.factor))
                joints[driver.joint] = replace(joints[driver.joint], max_speed=speed, max_acceleration=speed / _RAMP_S)
                lower = mimic.lower - driver.offset
                upper = mimic.upper - driver.offset
                coupled_limits.append(CoupledLimit(f"joint {name}", weights, lower, upper))
        return tuple(joints.values()), coupling, tuple(coupled_limits)

    def _side_motions(self, moving: list[UrdfJoint], independent: list[str]) -> dict[str, SideMotion]:
        """Return how each joint off the chain moves, for those that follow one of the arm's own joints."""
        motions = {}
        for joint in self._joints.values():
            if joint in moving or joint.kind == "fixed":
                continue
            try:
                driver = self._driver(joint)
                if driver.joint in independent:
                    weights = driver.factor * np.eye(len(independent))[independent.index(driver.joint)]
                    motions[joint.name] = SideMotion(self._axis(joint), weights, driver.offset)
            except InputError as error:  # A broken joint in a gripper, say, is no reason to refuse the arm.
                self._warnings.append(
                    f"joint {joint.name} is taken to stay at zero, so collisions may be missed: {error}"
                )
        return motions

    def _axis(self, joint: UrdfJoint) -> Array:
        if joint.kind not in _MOVING:
            raise self._file.error(
                joint.element, f"joint '{joint.name}' is '{joint.kind}'; use {', '.join(_MOVING)} or fixed"
            )
        axis = self._file.numbers(joint.element.find("axis"), "xyz", 1, 0, 0)
        if norm(axis) < 1e-9:
            raise self._file.error(
                joint.element, f"the axis of joint '{joint.name}' has no length; give it a direction"
            )
        return axis / norm(axis)

    def _driver(self, joint: UrdfJoint) -> _Driver:
        """Follow a joint's <mimic> elements to an independent joint. Most joints drive themselves."""
        factor = 1.0
        offset = 0.0
        for _ in self._joints:
            if (mimic := joint.element.find("mimic")) is None:
                return _Driver(joint.name, factor, offset)
            if (name := mimic.get("joint", "")) not in self._joints:
                raise self._file.error(mimic, f"there is no joint '{name}'; {suggest(name, self._joints)}")
            offset += factor * self._file.number(mimic, "offset")
            factor *= self._file.number(mimic, "multiplier", 1.0)
            joint = self._joints[name]
        raise self._file.error(joint.element, "these joints mimic each other in a circle; let one lead")

    def _limits(self, joint: UrdfJoint) -> Joint:
        """Return a joint with its limits, and note those that had to be assumed."""
        limit = joint.element.find("limit")
        sliding = joint.kind == "prismatic"
        lower, upper, speed = (self._file.number(limit, key) for key in ("lower", "upper", "velocity"))
        if joint.kind == "continuous" or (lower == upper == 0 and not sliding):
            if joint.kind != "continuous":
                self._notes.append(f"joint {joint.name} has no range, and is taken to turn freely")
            lower = -math.inf
            upper = math.inf
        if not lower < upper or (sliding and math.isinf(upper - lower)):
            raise self._file.error(joint.element, f"give joint '{joint.name}' a <limit> with lower below upper")
        if not 0 < speed < math.inf:
            speed = _SPEED[sliding]
            self._notes.append(f"joint {joint.name} has no speed; {speed:g} {'m' if sliding else 'rad'}/s is assumed")
        return Joint(joint.name, sliding, lower, upper, speed, speed / _RAMP_S)
