"""Tabs that are crimped, and the beads that a tool lays along seams."""

import math
from collections.abc import Callable
from typing import Any

import mujoco
import numpy as np

from agents.kinematics.bodies import add_body, add_shapes, set_inertial
from simulator.description.stiffness import SOLREF, WELD_SOLIMP
from tasks.core.poses import Pose
from tasks.core.shapes import Box
from tasks.world.cell import Cell
from tasks.world.features import Side

_TAB_HALF_M = 0.004
# Of the crimp's stated force.
_YIELDS_AT = 0.4
_HARDENS_BY = 0.25
_BIN_M = 1e-3
_BESIDE_M = 2e-3
_ABOVE_M = 5e-4
_COVERED = 0.95
_STRAY_S = 0.05


def add_tab(spec: Any, owner: Any, name: str, side: Side) -> None:
    """It bends for good: friction holds it wherever it is pushed to, against a spring that stands for hardening."""
    crimp = side.crimp
    assert crimp
    body = add_body(owner, f"{name} tab", side.pose)
    set_inertial(body, None)
    joint = body.add_joint(name=body.name, type=mujoco.mjtJoint.mjJNT_SLIDE, axis=(0, 0, -1), armature=0.1, damping=20)
    joint.limited = True
    joint.range = (-crimp.travel, crimp.travel)
    joint.frictionloss = _YIELDS_AT * crimp.force
    joint.stiffness[0] = _HARDENS_BY * crimp.force / crimp.travel
    joint.solref_limit = joint.solref_friction = SOLREF
    joint.solimp_limit = joint.solimp_friction = WELD_SOLIMP
    shape = Box((_TAB_HALF_M, _TAB_HALF_M, crimp.travel / 2), pose=Pose.at(z_m=crimp.travel / 2))
    add_shapes(spec, body, [shape], contype=0)
    spec.add_exclude(bodyname1=owner.name, bodyname2=body.name)


class Processes:
    def __init__(self, data: Any, cell: Cell, sides: list[str], pose_of: Callable[[str], Pose]) -> None:
        self._cell = cell
        self._pose_of = pose_of
        self._tabs = {name: data.joint(f"{name} tab") for name in sides if cell.declared_sides[name].crimp}
        self._seams = {name: seam for name in sides if (seam := cell.declared_sides[name].seam)}
        self.restock()

    def restock(self) -> None:
        self._beads = {name: np.zeros(math.ceil(seam.length / _BIN_M)) for name, seam in self._seams.items()}
        self._stray_s = 0.0  # For how long a tool has been on, away from every seam.
        for tab in self._tabs.values():
            tab.qpos[:] = 0.0

    def burn(self, tool: str, dt_s: float) -> None:
        tip_m = self._pose_of(tool).position_m
        for name, bead in self._beads.items():
            owner, pose = self._cell.solid_at(name)
            x_m, y_m, z_m = (self._pose_of(owner) @ pose).inverse().apply(tip_m)
            if -_BESIDE_M < x_m < len(bead) * _BIN_M + _BESIDE_M and abs(y_m) < _BESIDE_M and abs(z_m) < _ABOVE_M:
                bead[min(max(int(x_m / _BIN_M), 0), len(bead) - 1)] += dt_s
                return
        self._stray_s += dt_s

    def flaws(self) -> dict[str, str | None]:
        """Say what is unfinished about each crimp and seam, if anything."""
        found: dict[str, str | None] = {}
        for name, tab in self._tabs.items():
            crimp = self._cell.declared_sides[name].crimp
            closed = float(tab.qpos[0] / crimp.travel) if crimp else 0.0
            found[name] = None if closed > 0.9 else f"is {closed:.0%} closed"
        for name, bead in self._beads.items():
            covered = (bead > 0).mean()
            stray = self._stray_s > _STRAY_S
            speed = np.median(bead) * self._seams[name].speed / _BIN_M
            found[name] = None
            if covered < _COVERED or stray or abs(speed - 1) > 0.1:
                found[name] = (
                    f"is {covered:.0%} covered, {speed:.2f} times as thickly as meant, {self._stray_s:.2f} s astray"
                )
        return found
