"""Reads the chain from one link of a URDF file to another as a robot model."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from tasks.core.errors import suggest
from tasks.core.poses import Array, Pose, norm, rotation_about
from tasks.core.shapes import Shape
from tasks.robots.model import DEFAULT_STIFFNESS, CoupledLimit, Inertial, Joint, Link, RobotModel
from tasks.robots.urdf_geometry import UrdfFile

_MOVING = ("revolute", "continuous", "prismatic")
_USUAL_TIPS = ("tool0", "flange", "ee_link", "end_effector_link")
# Assumed where the file is silent. URDF has no acceleration limit at all.
_SPEED = {False: 1.0, True: 0.25}
_RAMP_S = 0.5
# Franka's envelopes are padded so much that the arm would be inside its own table.
_SELF_COLLISION_NOTE = "links named LINK_sc are taken for a controller's padded self-collision model, and are left out"


class _Joint(NamedTuple):
    name: str
    kind: str
    parent: str
    child: str
    element: Element


def load_urdf(path: Path, base: str | None, tip: str | None) -> RobotModel:
    return _Tree(UrdfFile(path)).model(base, tip)


class _Tree:
    def __init__(self, file: UrdfFile) -> None:
        self._file = file
        self._notes = [f"URDF gives no accelerations; each joint reaches its speed in {_RAMP_S:g} s"]
        self._links = {link.get("name", ""): link for link in file.root.findall("link")}
        self._joints: dict[str, _Joint] = {}
        self._joint_above: dict[str, _Joint] = {}
        for element in file.root.findall("joint"):
            parent, child = (self._link_at(element, end) for end in ("parent", "child"))
            joint = _Joint(element.get("name", ""), element.get("type", "").strip().lower(), parent, child, element)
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

    def _from_root(self, link: str) -> list[_Joint]:
        joints: list[_Joint] = []
        while joint := self._joint_above.get(link):
            if len(joints) > len(self._joints):
                raise self._file.error(joint.element, "these joints form a loop; a URDF is a tree")
            joints.append(joint)
            link = joint.parent
        return joints[::-1]

    def _default_tip(self) -> str:
        depths = {link: sum(each.kind != "fixed" for each in self._from_root(link)) for link in self._links}
        parents = {joint.parent for joint in self._joints.values()}
        ends = [link for link in self._links if depths[link] == max(depths.values()) and link not in parents]
        if usual := next((name for name in _USUAL_TIPS if name in self._links), None):
            return usual
        if len(ends) != 1:
            message = f"say which link is the tip, with --tip or 'tip_link': {suggest('', ends or self._links)}"
            raise self._file.error(self._file.root, message)
        return ends[0]

    def model(self, base: str | None, tip: str | None) -> RobotModel:
        file = self._file
        tip = self._known(tip, file.root) if tip else self._default_tip()
        down = self._from_root(tip)
        top = down[0].parent if down else tip
        base = self._known(base, file.root) if base else top
        up = self._from_root(base)
        shared = sum(a is b for a, b in zip(up, down, strict=False))
        moving = [joint for joint in down[shared:] if joint.kind != "fixed"]
        if not moving or any(j.kind != "fixed" for j in up[shared:]) or (up[0].parent if up else base) != top:
            raise file.error(file.root, f"no chain of joints leads from '{base}' down to '{tip}'; choose other links")

        # Start from the link that both hang from, which is rigid with the base.
        pose = Pose()
        for joint in up[shared:][::-1]:
            pose = pose @ file.origin(joint.element).inverse()
        base_shapes = self._body(down[shared].parent, pose, moving)[0]
        drivers = {joint.name: self._driver(joint) for joint in moving}
        names = list(dict.fromkeys([j.name for j in moving if drivers[j.name][0] == j.name]))
        names += dict.fromkeys(driver for driver, _, _ in drivers.values() if driver not in names)
        links = []
        for joint in down[shared:]:
            pose = pose @ file.origin(joint.element)
            if joint.kind != "fixed":
                axis = self._axis(joint)
                sliding = joint.kind == "prismatic"
                shapes, inertial = self._body(joint.child, Pose(), moving)
                pose = pose @ _motion(axis, sliding, drivers[joint.name][2])
                links.append(Link(joint.child, pose, axis, sliding, DEFAULT_STIFFNESS[sliding], inertial, shapes))
                pose = Pose()
        coupling = np.array([[factor * (name == driver) for name in names] for driver, factor, _ in drivers.values()])
        joints = {name: self._limits(self._joints[name]) for name in names}
        coupled = []
        for (name, (driver, factor, offset)), weights in zip(drivers.items(), coupling, strict=True):
            if driver != name and factor:
                own = self._limits(self._joints[name])
                speed = min(joints[driver].max_speed, own.max_speed / abs(factor))
                joints[driver] = replace(joints[driver], max_speed=speed, max_acceleration=speed / _RAMP_S)
                coupled.append(CoupledLimit(f"joint {name}", weights, own.lower - offset, own.upper - offset))
        if file.unread_meshes:
            self._notes.append(
                f"{len(file.unread_meshes)} mesh(es) are missing or unreadable, such as {file.unread_meshes[0]}"
            )
        if any(link.inertial is None for link in links):
            self._notes.append("links with no inertia are taken to weigh nothing")
        name = file.root.get("name") or file.path.stem
        return RobotModel(
            name, tuple(joints.values()), tuple(links), coupling, pose, base_shapes,
            coupled_limits=tuple(coupled), notes=tuple(dict.fromkeys(self._notes)),
        )  # fmt: skip

    def _axis(self, joint: _Joint) -> Array:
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

    def _driver(self, joint: _Joint) -> tuple[str, float, float]:
        """Return the joint that this one follows in the end, with the factor and the offset."""
        factor = 1.0
        offset = 0.0
        for _ in self._joints:
            if (mimic := joint.element.find("mimic")) is None:
                return joint.name, factor, offset
            if (name := mimic.get("joint", "")) not in self._joints:
                raise self._file.error(mimic, f"there is no joint '{name}'; {suggest(name, self._joints)}")
            offset += factor * self._file.number(mimic, "offset")
            factor *= self._file.number(mimic, "multiplier", 1.0)
            joint = self._joints[name]
        raise self._file.error(joint.element, "these joints mimic each other in a circle; let one lead")

    def _limits(self, joint: _Joint) -> Joint:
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

    def _body(self, link: str, pose: Pose, chain: list[_Joint]) -> tuple[tuple[Shape, ...], Inertial | None]:
        """Return the shapes and the mass of a link, with all its side branches."""
        parts = [(self._links[name], placed) for name, placed in self._attached(link, pose, chain)]
        shapes = tuple(shape.placed(placed) for element, placed in parts for shape in self._file.shapes(element))
        masses = [each.placed(placed) for element, placed in parts if (each := self._file.inertial(element))]
        return shapes, Inertial.together(masses) if masses else None

    def _attached(self, link: str, pose: Pose, chain: list[_Joint]) -> Iterator[tuple[str, Pose]]:
        waiting = [(link, pose)]
        while waiting:
            link, pose = waiting.pop()
            yield link, pose
            for joint in self._joints.values():
                if joint.parent == link and joint.child == f"{link}_sc":
                    self._notes.append(_SELF_COLLISION_NOTE)
                elif joint.parent == link and joint not in chain:
                    if joint.kind != "fixed":
                        self._notes.append(f"joint {joint.name} is on a side branch, and is taken to stay at zero")
                    waiting.append((joint.child, pose @ self._file.origin(joint.element)))


def _motion(axis: Array, sliding: bool, value: float) -> Pose:
    return Pose(axis * value) if sliding else Pose(rotation=rotation_about(axis, value))
