"""MuJoCo's versions of the handles in `simulator.backends.interface`, which says what each member does."""

from collections.abc import Sequence
from typing import Any

import mujoco
import numpy as np

from simulator.backends.interface import JointArrays
from simulator.backends.mujoco.compiler import weld_name
from tasks.core.poses import Array, Pose, rotation_from_quaternion


def joint_arrays(model: Any, data: Any, first: int, count: int) -> JointArrays:
    """Return views of the state of `count` joints, from the one whose id is `first`."""
    end = first + count
    position_starts = [*model.jnt_qposadr, model.nq]
    dof_starts = [*model.jnt_dofadr, model.nv]
    dofs = slice(dof_starts[first], dof_starts[end])
    return JointArrays(
        position=data.qpos[position_starts[first] : position_starts[end]],
        velocity=data.qvel[dofs],
        applied_force=data.qfrc_applied[dofs],
        friction=model.dof_frictionloss[dofs],
        limits=model.jnt_range[first:end],
        spring_force=data.qfrc_spring[dofs],
        damper_force=data.qfrc_damper[dofs],
        compensation_force=data.qfrc_gravcomp[dofs],
    )


class MujocoBody:
    """A `BodyHandle`."""

    def __init__(self, model: Any, data: Any, name: str) -> None:
        self._model = model
        self._data = data
        self._id = model.body(name).id
        self.position_m: Array = data.xpos[self._id]
        self.centre_of_mass_m: Array = data.xipos[self._id]
        self.applied_wrench: Array = data.xfrc_applied[self._id]
        self._rotation: Array = data.xmat[self._id].reshape(3, 3)

    def pose(self) -> Pose:
        return Pose(self.position_m.copy(), self._rotation.copy())

    def described_pose(self) -> Pose:
        return Pose(self._model.body_pos[self._id].copy(), rotation_from_quaternion(self._model.body_quat[self._id]))

    def place(self, pose: Pose) -> None:
        free_joint = self._data.joint(self._model.body_jntadr[self._id])
        free_joint.qpos[:] = (*pose.position_m, *pose.quaternion)
        free_joint.qvel[:] = 0.0
        mujoco.mj_kinematics(self._model, self._data)


class MujocoDrives:
    """The `Drives` of one arm. Each is an actuator that has the name of its joint."""

    def __init__(self, model: Any, data: Any, joints: Sequence[str]) -> None:
        first = model.actuator(joints[0]).id
        actuators = slice(first, first + len(joints))
        self.targets: Array = data.ctrl[actuators]
        self.lagged_targets: Array = data.act[actuators]

        # The joints need not be side by side, as those for backlash come between them.
        self._all_positions: Array = data.qpos
        self._all_applied_forces: Array = data.qfrc_applied
        self._position_indices = np.array([model.joint(name).qposadr[0] for name in joints])
        self._dof_indices = np.array([model.joint(name).dofadr[0] for name in joints])

        # A servo is switched off by zeroing its gains in the model.
        self._gains = [model.actuator_gainprm[actuators], model.actuator_biasprm[actuators]]
        self._gains_when_on = [gains.copy() for gains in self._gains]
        self._servos_on = True

    def positions(self) -> Array:
        positions: Array = self._all_positions[self._position_indices]
        return positions

    def start_at(self, positions: Array) -> None:
        self._all_positions[self._position_indices] = positions
        self.targets[:] = positions
        self.lagged_targets[:] = positions

    def apply_torques(self, torques_nm: Array) -> None:
        if self._servos_on:
            self._servos_on = False
            for gains in self._gains:
                gains[:] = 0.0
        self._all_applied_forces[self._dof_indices] = torques_nm

    def control_positions(self) -> None:
        if self._servos_on:
            return
        self._servos_on = True
        self._all_applied_forces[self._dof_indices] = 0.0
        self.start_at(self.positions())
        for gains, when_on in zip(self._gains, self._gains_when_on, strict=True):
            gains[:] = when_on


class MujocoEquality:
    """A `Constraint` that needs only to be switched, as a coupling does."""

    def __init__(self, model: Any, data: Any, name: str) -> None:
        self._data = data
        self._equality = model.equality(name)

    def engage(self) -> None:
        self._data.eq_active[self._equality.id] = True

    def release(self) -> None:
        self._data.eq_active[self._equality.id] = False


class MujocoWeld(MujocoEquality):
    """A `Constraint` that fixes a part to its holder."""

    def __init__(self, model: Any, data: Any, holder: str, part: str) -> None:
        super().__init__(model, data, weld_name(holder, part))
        self._holder = MujocoBody(model, data, holder)
        self._part = MujocoBody(model, data, part)
        self._part_tree = model.body_treeid[model.body(part).id]

    def engage(self) -> None:
        holder_from_part = self._holder.pose().inverse() @ self._part.pose()
        # It is anchored at the holder's origin, where a grip really acts.
        anchor_in_part_m = holder_from_part.inverse().position_m
        anchor_in_holder_m = (0.0, 0.0, 0.0)
        self._equality.data[:] = (*anchor_in_part_m, *anchor_in_holder_m, *holder_from_part.quaternion, 1.0, 1.0)
        super().engage()

    def release(self) -> None:
        super().release()
        # The part has long been still, so it would fall asleep in mid-air unless its countdown starts again.
        is_awake = self._data.tree_asleep[self._part_tree] < 0
        if is_awake:
            self._data.tree_asleep[self._part_tree] = -1 - mujoco.mjMINAWAKE
