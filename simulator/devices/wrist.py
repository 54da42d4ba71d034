"""The compliant wrist: six springs between the flange and the tool, and the linkage that follows them."""

from typing import Any

import mujoco
import numpy as np

from agents.kinematics.chain import Chain
from agents.kinematics.numeric import damped_step
from tasks.core.poses import Array, Pose, rotation_from_quaternion
from tasks.robots.model import Joint, Link, RobotModel
from tasks.robots.tool import Tool
from tasks.robots.wrist import DAMPING_RATIO, LINKAGE_AXES, LINKAGE_POINTS_M, LOWER_FROM_UPPER, Wrist

_STOP = 1.05  # Of its range.


def add_wrist(flange: Any, name: str, flange_from_upper: Pose, wrist: Wrist, tool: Tool) -> None:
    """The whole tool rides on these joints. `SimulatedWrist` adds the springs that they cannot express."""
    for index, axis in enumerate(flange_from_upper.rotation.T):
        joint = flange.add_joint(name=f"{name}/wrist{index}", type=mujoco.mjtJoint.mjJNT_SLIDE, axis=axis)
        joint.stiffness[0] = wrist.stiffness[index, index]
        joint.damping[0] = 2 * DAMPING_RATIO * np.sqrt(joint.stiffness[0] * tool.mass)
        joint.limited = True
        joint.range = np.array([-_STOP, _STOP]) * wrist.max_shift
    lever_m = float(np.linalg.norm(np.subtract(tool.com, flange_from_upper.position_m)))
    joint = flange.add_joint(name=f"{name}/wrist3", type=mujoco.mjtJoint.mjJNT_BALL, pos=flange_from_upper.position_m)
    joint.stiffness[0] = wrist.torsion
    joint.damping[0] = 2 * DAMPING_RATIO * np.sqrt(wrist.bending * tool.mass * (lever_m**2 + 0.04**2))
    joint.limited = True
    joint.range = (0.0, _STOP * wrist.max_turn * np.sqrt(3))


def linkage() -> Chain:
    """The linkage as an arm like any other, which owes nothing to the driver's formula."""
    offsets_m = np.diff(LINKAGE_POINTS_M, axis=0, prepend=np.zeros((1, 3)))
    links = tuple(
        Link(str(index), Pose(offset_m), axis, False, 0.0, None, ())
        for index, (offset_m, axis) in enumerate(zip(offsets_m, LINKAGE_AXES, strict=True))
    )
    joints = tuple(Joint(link.name, False, -np.pi, np.pi, np.inf, np.inf) for link in links)
    end = Pose(LOWER_FROM_UPPER.position_m - LINKAGE_POINTS_M[-1])
    return Chain(RobotModel("linkage", joints, links, np.eye(6), end, ()))


class SimulatedWrist:
    def __init__(self, mj: Any, data: Any, name: str, wrist: Wrist) -> None:
        self._data = data
        self._wrist = wrist
        self._linkage = linkage()
        first = mj.joint(f"{name}/wrist0")
        self._qpos = data.qpos[first.qposadr[0] : first.qposadr[0] + 7]
        self._dofs = slice(first.dofadr[0], first.dofadr[0] + 6)
        self._axes = rotation_from_quaternion(mj.site(f"{name}/sensor").quat)  # Of the plates, in the flange's frame.
        self._rest = wrist.stiffness - np.diag([*np.diag(wrist.stiffness)[:3], *[wrist.torsion] * 3])
        self._angles_rad = np.zeros(6)

    def counts(self) -> Array:
        """Return what the potentiometers give now, and set the springs for the next tick."""
        data = self._data
        axes = self._axes
        rotation = axes.T.dot(rotation_from_quaternion(self._qpos[3:].tolist())).dot(axes)
        spring = -self._rest.dot(Pose(self._qpos[:3], rotation).motion)
        spring[3:] = axes.dot(spring[3:])
        # No controller holds up what hangs beyond the rubber.
        data.qfrc_applied[self._dofs] = spring - data.qfrc_gravcomp[self._dofs]
        pose, jacobian = self._linkage.pose_and_jacobian(self._angles_rad)
        error = pose.error_to(Pose(LOWER_FROM_UPPER.position_m + self._qpos[:3], rotation))
        self._angles_rad = self._angles_rad + damped_step(jacobian, error, 1e-8)
        return self._wrist.zeros + self._angles_rad / self._wrist.steps_rad
