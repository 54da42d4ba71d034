"""Threads, bayonets, press fits and retained or seized pegs. docs/operations.md gives the models.

Each such hole has a massless body on six free joints, which is welded to whatever peg enters. So the bore's own
geometry still guides the peg, while the joints along and about the axis carry a helix, stops and friction.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any

import mujoco
import numpy as np

from agents.kinematics.bodies import add_body, set_inertial
from simulator.description.stiffness import SOLREF, WELD_SOLIMP
from simulator.devices.grasps import Attachment
from simulator.judge.truth import depth_in_m
from tasks.core.poses import X_AXIS, Y_AXIS, Z_AXIS, Pose
from tasks.world.cell import Cell
from tasks.world.features import Hole
from tasks.world.simulation import Simulation, TrueHole
from tasks.world.solids import FLIP

_ARMATURES = {mujoco.mjtJoint.mjJNT_SLIDE: 0.1, mujoco.mjtJoint.mjJNT_HINGE: 1e-4}
_RUNNING_NM = 0.03
# So that a screw which is only started stands while the fingers are open.
_STANDING_N = 0.5
_STANDING_NM = 0.02
# Over the last 0.2 mm, the torque rises to this many times the stated one.
_STRETCH_M = 2e-4
_PROOF_SHARE = 2.5
_CROSSED_NM_PER_M = 1500.0
_PRESS_FRICTION = 0.2
_LUG_PLAY_M = 3e-4
_LUG_PLAY_RAD = math.radians(1)
_UNDER_LEDGE_RAD = math.radians(5)
_FAR = 1e3


def socketed(cell: Cell, simulation: Simulation) -> list[str]:
    present = (name for name in cell.holes if not simulation.is_missing(cell.owner_of(name)))
    return [name for name in present if cell.holes[name].kind or simulation.holes.get(name, TrueHole()).holds]


def add_socket(spec: Any, owner: Any, name: str, hole: Hole) -> None:
    body = add_body(owner, f"{name} socket", hole.pose @ FLIP)
    set_inertial(body, None)
    for word, (kind, armature) in zip(("slide", "turn"), _ARMATURES.items(), strict=True):
        for axis in (X_AXIS, Y_AXIS, Z_AXIS):
            joint = body.add_joint(type=kind, axis=axis, armature=armature, damping=10 * armature)
        joint.name = f"{name} {word}"
        joint.limited = True
        joint.range = (-_FAR, _FAR)
        joint.solref_limit = joint.solref_friction = SOLREF
        joint.solimp_limit = joint.solimp_friction = WELD_SOLIMP
    if hole.thread:
        helix = spec.add_equality(name=f"{name} helix", type=mujoco.mjtEq.mjEQ_JOINT, active=False)
        helix.name1 = f"{name} slide"
        helix.name2 = f"{name} turn"
        helix.solref = SOLREF
        helix.solimp = WELD_SOLIMP
        helix.data[:5] = (0.0, hole.thread.pitch / math.tau, 0.0, 0.0, 0.0)


class Socket(Attachment):
    def __init__(
        self, mj: Any, data: Any, cell: Cell, name: str, simulation: Simulation, pose_of: Callable[[str], Pose]
    ) -> None:
        super().__init__(mj, data, f"{name} socket")
        self._cell = cell
        self._name = name
        self._hole = cell.holes[name]
        self._pose_of = pose_of
        self._truth = simulation.holes.get(name, TrueHole())
        self._simulation = simulation
        self._slide = mj.joint(f"{name} slide")
        self._turn = mj.joint(f"{name} turn")
        first = self._slide.qposadr[0] - 2
        dof = self._slide.dofadr[0] - 2
        self._qpos = data.qpos[first : first + 6]
        self._qvel = data.qvel[dof : dof + 6]
        self._friction = mj.dof_frictionloss[dof : dof + 6]
        self._helix = mj.equality(f"{name} helix").id if self._hole.thread else None
        self._engages_m = self._hole.chamfer if self._hole.press_fit else self._hole.engages_m
        self.place_m = data.body(self._holder).xpos
        self._entered_m = 0.0
        self._crossed = False
        self._stripped = False

    def depth_of(self, part: str, hole: str) -> float:
        return depth_in_m(self._cell, part, hole, self._pose_of(hole).inverse() @ self._pose_of(part)) or 0.0

    def watch(self, moving: Iterable[str]) -> None:
        """Only the parts that are `moving` can enter."""
        if self.part is None:
            for part in moving:
                if (depth_m := self.depth_of(part, self._name)) > self._engages_m:
                    self._engage(part, depth_m)
                    break
        elif self._depth_m < self._engages_m - 1e-4:
            self.release()
        if self.part:
            self._respond()

    def release(self) -> None:
        super().release()
        self._friction[:] = 0.0
        self._stripped = False
        self._slide.range[:] = self._turn.range[:] = (-_FAR, _FAR)
        if self._helix is not None:
            self._data.eq_active[self._helix] = False

    @property
    def _depth_m(self) -> float:
        return self._entered_m + float(self._qpos[2])

    def _engage(self, part: str, depth_m: float) -> None:
        self._qpos[:] = 0.0
        self._qvel[:] = 0.0
        self._entered_m = depth_m
        mujoco.mj_kinematics(self._mj, self._data)
        self.take(part)
        if self._hole.thread:
            # Tilted by more than a pitch across its diameter, a screw meets the wrong turn of the thread.
            cosine = abs(float(self._pose_of(part).rotation[:, 2] @ self._pose_of(self._name).rotation[:, 2]))
            tilted = math.acos(min(cosine, 1.0)) > self._hole.thread.pitch / self._hole.diameter
            self._crossed = tilted or self._truth.cross_threaded
            self._data.eq_active[self._helix] = True

    def _respond(self) -> None:
        hole = self._hole
        truth = self._truth
        depth_m = self._depth_m
        self._friction[:5] = _STANDING_N, _STANDING_N, truth.holds or 0.0, _STANDING_NM, _STANDING_NM
        if hole.thread:
            torque_nm = self._thread_nm
            if truth.strips_at and torque_nm > truth.strips_at:
                self._stripped = True
                self._data.eq_active[self._helix] = False
            self._friction[5] = _RUNNING_NM if self._stripped else torque_nm
        elif hole.bayonet:
            locked = self._qpos[5] > _UNDER_LEDGE_RAD
            through = locked or depth_m > (truth.lugs_through_at or hole.depth - _LUG_PLAY_M)
            self._turn.range[:] = (-_LUG_PLAY_RAD, hole.bayonet.turn if through else _LUG_PLAY_RAD)
            self._friction[5] = _RUNNING_NM
            self._keep_down(locked)
        elif hole.press_fit:
            # Lamé's pressure, E δ ÷ 2d, over the length that is in the bore.
            interference_m = max(self._simulation.diameter_m(self._cell, str(self.part)) - hole.diameter, 0.0)
            length_m = max(depth_m - hole.chamfer, 0.0)
            self._friction[2] += _PRESS_FRICTION * math.pi * truth.modulus * interference_m * length_m / 2
            self._friction[5] = self._friction[2] * hole.diameter / 2
        elif hole.retainer:
            self._keep_down(self._retained)

    def _keep_down(self, kept: bool) -> None:
        self._slide.range[0] = self._hole.depth - 2 * _LUG_PLAY_M - self._entered_m if kept else -_FAR

    @property
    def _thread_nm(self) -> float:
        hole = self._hole
        depth_m = self._depth_m
        assert hole.thread
        stretched = max(depth_m - hole.depth + _STRETCH_M, 0.0) / _STRETCH_M
        crossed_nm = _CROSSED_NM_PER_M * max(depth_m - self._entered_m, 0.0) * self._crossed
        return _RUNNING_NM + _PROOF_SHARE * hole.thread.torque * stretched + crossed_nm

    @property
    def _retained(self) -> bool:
        retainer = self._hole.retainer
        if retainer is None or self._simulation.is_missing(retainer.part) or self._truth.no_groove:
            return False
        through = self.depth_of(retainer.part, retainer.into) > self._cell.holes[retainer.into].depth - 1e-3
        return through and self._depth_m > self._hole.depth - 3 * _LUG_PLAY_M

    def flaw(self) -> str | None:
        """Say what is unfinished about the joint, if anything."""
        hole = self._hole
        if hole.thread and (self._stripped or self._crossed or abs(self._thread_nm / hole.thread.torque - 1) > 0.2):
            return "is stripped" if self._stripped else f"is at {self._thread_nm:.2f} N·m"
        if hole.bayonet and abs(self._qpos[5] - hole.bayonet.turn) > _UNDER_LEDGE_RAD:
            return f"is turned by {np.degrees(self._qpos[5]):z.0f}°"
        if hole.press_fit and not hole.press_fit.force[0] <= self._friction[2] <= hole.press_fit.force[1]:
            return f"holds {self._friction[2]:.0f} N"
        return "is not retained" if hole.retainer and not self._retained else None
