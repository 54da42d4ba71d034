"""Models the compliant wrist: rubber springs between two plates, and a linkage with six potentiometers across them."""

import numpy as np

from agents.kinematics.chain import Chain
from agents.kinematics.numeric import damped_step
from simulator.backends.interface import Physics
from simulator.description import names
from tasks.core.poses import Array, Pose, rotation_from_quaternion
from tasks.robots.model import Joint, Link, RobotModel
from tasks.robots.wrist import LINKAGE_AXES, LINKAGE_POINTS_M, LOWER_FROM_UPPER, Wrist

_IK_DAMPING = 1e-8


def linkage() -> Chain:
    """Return the linkage as an arm like any other, so that it shares no formula with the driver that reads it."""
    offsets_m = np.diff(LINKAGE_POINTS_M, axis=0, prepend=np.zeros((1, 3)))
    links = tuple(
        Link(str(index), Pose(offset_m), axis, sliding=False, stiffness=0.0, inertial=None, shapes=())
        for index, (offset_m, axis) in enumerate(zip(offsets_m, LINKAGE_AXES, strict=True))
    )
    joints = tuple(
        Joint(link.name, sliding=False, lower=-np.pi, upper=np.pi, max_speed=np.inf, max_acceleration=np.inf)
        for link in links
    )
    end = Pose(LOWER_FROM_UPPER.position_m - LINKAGE_POINTS_M[-1])
    return Chain(RobotModel("linkage", joints, links, coupling=np.eye(6), link_from_flange=end, base_shapes=()))


class SimulatedWrist:
    """Completes the springs of the wrist's joints, and follows their deflection with the linkage."""

    def __init__(self, physics: Physics, robot: str, wrist: Wrist, flange_from_upper: Pose) -> None:
        self._wrist = wrist
        self._joints = physics.joints_of(names.flange(robot))
        self._shift_m = self._joints.position[:3]  # In the plates' axes.
        self._quaternion = self._joints.position[3:]  # In the flange's.
        self._flange_from_plates = rotation_from_quaternion(flange_from_upper.quaternion)
        # The joints' own springs give one stiffness for each slide, and the torsional one about every axis.
        in_joints = np.diag([*np.diag(wrist.stiffness)[:3], wrist.torsion, wrist.torsion, wrist.torsion])
        self._remaining_stiffness = wrist.stiffness - in_joints
        self._linkage = linkage()
        self._angles_rad = np.zeros(6)

    def advance(self) -> Array:
        """Set the springs' forces for the next tick, and return the potentiometers' counts, not yet rounded."""
        axes = self._flange_from_plates
        rotation = axes.T.dot(rotation_from_quaternion(self._quaternion.tolist())).dot(axes)
        self._apply_springs(Pose(self._shift_m, rotation))
        self._follow(Pose(LOWER_FROM_UPPER.position_m + self._shift_m, rotation))
        return self._wrist.zeros + self._angles_rad / self._wrist.steps_rad

    def _apply_springs(self, deflection: Pose) -> None:
        wrench = -self._remaining_stiffness.dot(deflection.motion)
        wrench[3:] = self._flange_from_plates.dot(wrench[3:])
        # No controller compensates the weight that hangs beyond the rubber.
        self._joints.applied_force[:] = wrench - self._joints.compensation_force

    def _follow(self, plate: Pose) -> None:
        """Move the linkage to the plate. That moves so little in a tick that one Newton step is enough."""
        pose, jacobian = self._linkage.pose_and_jacobian(self._angles_rad)
        self._angles_rad = self._angles_rad + damped_step(jacobian, pose.error_to(plate), _IK_DAMPING)
