"""Describes the mechanisms behind threads, bayonets, press fits and crimps. `simulator.joints` works them.

A hole that fastens its peg has a socket: a massless body on six joints, which is welded to whatever peg enters.
The bore's own geometry still guides the peg, while the joints along and about the axis carry a helix, stops and
friction.
"""

import math
from dataclasses import replace

from simulator.description import names
from simulator.description.elements import MASSLESS, Body, Coupling, Hardness, Joint, JointKind, WorldDescription
from tasks.core.poses import X_AXIS, Y_AXIS, Z_AXIS, Pose
from tasks.core.shapes import Box
from tasks.world.cell import Cell
from tasks.world.features import Crimp, Hole
from tasks.world.simulation import Simulation, TrueHole
from tasks.world.solids import FLIP

# A socket slides along x, y and z, then turns about x, y and z, with z pointing into the hole. These two of its
# joints do the fastening.
AXIAL_SLIDE = 2
AXIAL_TURN = 5
OUT_OF_REACH = 1e3  # A socket's stops wait this far away, in metres or radians, until they are needed.

_SOCKET_MASS_KG = 0.1
_SOCKET_INERTIA_KGM2 = 1e-4
_SOCKET_DAMPING_PER_S = 10

_TAB_HALF_WIDTH_M = 0.004
_TAB_MASS_KG = 0.1
_TAB_DAMPING_NS_PER_M = 20
# As shares of the crimp's stated force: where the tab starts to bend, and how much more it takes once it is closed.
_TAB_YIELDS_AT = 0.4
_TAB_HARDENS_BY = 0.25


def holes_with_sockets(cell: Cell, simulation: Simulation) -> list[str]:
    """Return the holes that fasten a peg, whether by design or because the simulation has it seize."""
    present = [name for name in cell.holes if not simulation.is_missing(cell.owner_of(name))]
    return [name for name in present if cell.holes[name].kind or simulation.holes.get(name, TrueHole()).holds]


def add_socket(world: WorldDescription, name: str, hole: Hole, owner: str) -> None:
    """Add the socket of a hole, and the helix if it has a thread."""
    slide = f"{name} slide"
    turn = f"{name} turn"
    joints = [
        *_socket_joints(JointKind.SLIDE, _SOCKET_MASS_KG, axial_name=slide),
        *_socket_joints(JointKind.HINGE, _SOCKET_INERTIA_KGM2, axial_name=turn),
    ]
    world.bodies.append(Body(names.socket(name), hole.pose @ FLIP, parent=owner, joints=joints, inertial=MASSLESS))
    if hole.thread:
        lead_m_per_rad = hole.thread.pitch / math.tau
        world.constraints.append(Coupling(names.helix(name), follower=slide, leader=turn, ratio=lead_m_per_rad))


def _socket_joints(kind: JointKind, armature: float, axial_name: str) -> list[Joint]:
    """Return a joint for each of x, y and z. The last has stops, and neither they nor its friction may creep."""
    x, y, z = (
        Joint(kind, axis=axis, armature=armature, damping=_SOCKET_DAMPING_PER_S * armature)
        for axis in (X_AXIS, Y_AXIS, Z_AXIS)
    )
    axial = replace(
        z,
        name=axial_name,
        limits=(-OUT_OF_REACH, OUT_OF_REACH),
        limit_hardness=Hardness.RIGID,
        friction_hardness=Hardness.RIGID,
    )
    return [x, y, axial]


def add_tab(world: WorldDescription, side: str, crimp: Crimp, owner: str, owner_from_side: Pose) -> None:
    """Add a tab that bends for good.

    Friction keeps it wherever it is pushed to, and a spring stands for the hardening of the metal.
    """
    bend = Joint(
        JointKind.SLIDE,
        axis=(0, 0, -1),
        stiffness=_TAB_HARDENS_BY * crimp.force / crimp.travel,
        damping=_TAB_DAMPING_NS_PER_M,
        armature=_TAB_MASS_KG,
        friction=_TAB_YIELDS_AT * crimp.force,
        friction_hardness=Hardness.RIGID,
        limits=(-crimp.travel, crimp.travel),
        limit_hardness=Hardness.RIGID,
    )
    shape = Box((_TAB_HALF_WIDTH_M, _TAB_HALF_WIDTH_M, crimp.travel / 2), pose=Pose.at(z_m=crimp.travel / 2))
    tab = Body(
        names.tab(side), owner_from_side, parent=owner, shapes=[shape], joints=[bend], inertial=MASSLESS, passive=True
    )
    world.bodies.append(tab)
    world.never_colliding.append((owner, tab.name))
