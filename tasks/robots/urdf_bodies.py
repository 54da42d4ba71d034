"""Groups the links of a URDF file into an arm's rigid bodies: those of its chain, and those that move beside it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple
from xml.etree.ElementTree import Element

from tasks.core.poses import Array, Pose, rotation_about
from tasks.core.shapes import Shape
from tasks.robots.model import DEFAULT_STIFFNESS, Inertial, Link, SideLink
from tasks.robots.urdf_geometry import UrdfFile

# Franka's envelopes are padded so much that the arm would be inside its own table.
_SELF_COLLISION_NOTE = "links named LINK_sc are taken for a controller's padded self-collision model, and are left out"


class UrdfJoint(NamedTuple):
    """A <joint> element, with the names of the links that it joins."""

    name: str
    kind: str
    parent: str
    child: str
    element: Element


class SideMotion(NamedTuple):
    """How a joint off the chain moves about its axis: by `weights @ joint values + offset`."""

    axis: Array
    weights: Array
    offset: float


class _Branch(NamedTuple):
    """A side joint that moves, as it was met on the body above it."""

    joint: UrdfJoint
    parent_body: int
    body_from_joint: Pose


class Bodies:
    """Call `add` for the base and for each link of the chain, and then `side_links` for what hangs off them."""

    def __init__(
        self,
        file: UrdfFile,
        joints: Sequence[UrdfJoint],
        moving_on_chain: Sequence[UrdfJoint],
        side_motions: Mapping[str, SideMotion],
    ) -> None:
        self.notes: list[str] = []
        self.body_of_link: dict[str, int] = {}
        self._file = file
        self._links = {link.get("name", ""): link for link in file.root.findall("link")}
        self._off_chain = [joint for joint in joints if joint not in moving_on_chain]
        self._side_motions = side_motions
        self._first_side_body = len(moving_on_chain) + 2
        self._branches: list[_Branch] = []

    def add(self, body: int, link: str, body_from_link: Pose) -> tuple[tuple[Shape, ...], Inertial | None]:
        """Return the shapes of all that is rigid with a link, and the mass of that and of its side branches."""
        masses = [
            inertial.placed(pose)
            for name, pose in self._below(link, body_from_link, rigid_only=False)
            if (inertial := self._file.inertial(self._links[name]))
        ]
        return self._shapes(body, link, body_from_link), Inertial.together(masses) if masses else None

    def side_links(self) -> tuple[SideLink, ...]:
        """Return the links that move beside the chain."""
        side_links: list[SideLink] = []
        for joint, parent_body, body_from_joint in self._branches:  # It grows as branches of branches are met.
            motion = self._side_motions[joint.name]
            sliding = joint.kind == "prismatic"
            shapes = self._shapes(self._first_side_body + len(side_links), joint.child, Pose())
            parent_from_link = body_from_joint @ joint_motion(motion.axis, sliding, motion.offset)
            link = Link(joint.child, parent_from_link, motion.axis, sliding, DEFAULT_STIFFNESS[sliding], None, shapes)
            side_links.append(SideLink(link, parent_body, motion.weights))
        return tuple(side_links)

    def _shapes(self, body: int, link: str, body_from_link: Pose) -> tuple[Shape, ...]:
        """Return a body's shapes, and keep the moving branches that start on it for `side_links`."""
        shapes: list[Shape] = []
        for name, pose in self._below(link, body_from_link, rigid_only=True):
            if own := [shape.placed(pose) for shape in self._file.shapes(self._links[name])]:
                self.body_of_link[name] = body
                shapes += own
            for joint in self._off_chain:
                if joint.parent == name and joint.name in self._side_motions:
                    self._branches.append(_Branch(joint, body, pose @ self._file.origin(joint.element)))
        return tuple(shapes)

    def _below(self, link: str, pose: Pose, rigid_only: bool) -> Iterator[tuple[str, Pose]]:
        """Yield a link and the links on its side branches, each with its pose while their joints are at zero."""
        waiting = [(link, pose)]
        while waiting:
            link, pose = waiting.pop()
            yield link, pose
            for joint in self._off_chain:
                moves = joint.name in self._side_motions
                if joint.parent != link or (moves and rigid_only):
                    continue
                if joint.child == f"{link}_sc":
                    self.notes.append(_SELF_COLLISION_NOTE)
                    continue
                if joint.kind != "fixed" and not moves:
                    self.notes.append(f"joint {joint.name} is on a side branch, and is taken to stay at zero")
                waiting.append((joint.child, pose @ self._file.origin(joint.element)))


def joint_motion(axis: Array, sliding: bool, value: float) -> Pose:
    """Return the transform that a joint makes at this value."""
    return Pose(axis * value) if sliding else Pose(rotation=rotation_about(axis, value))
