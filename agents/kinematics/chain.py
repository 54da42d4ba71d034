"""Forward kinematics and Jacobians of one arm."""

import mujoco
import numpy as np

from agents.kinematics.bodies import add_chain, new_spec
from agents.kinematics.closed_form.solver import ClosedForm
from tasks.core.poses import Array, Pose
from tasks.robots.model import RobotModel
from tasks.robots.robot import Robot


class Chain:
    """An arm with its base and tool. It keeps scratch state, so use each from one thread at a time."""

    def __init__(
        self, model: RobotModel, world_from_base: Pose | None = None, flange_from_tool: Pose | None = None
    ) -> None:
        self.model = model
        spec = new_spec()
        world_from_base = world_from_base or Pose()
        flange_from_tool = flange_from_tool or Pose()
        flange = add_chain(spec, "arm", model, world_from_base)[-1]
        flange.add_site(pos=flange_from_tool.position_m, quat=flange_from_tool.quaternion)
        self.closed_form = ClosedForm(model, world_from_base, flange_from_tool)
        self._mj = spec.compile()
        # MuJoCo rounds offsets under a micrometre to zero if it may treat frames as the same.
        self._mj.site_sameframe[:] = 0
        self._mj.body_sameframe[:] = 0
        self._data = mujoco.MjData(self._mj)
        self._coupling = model.coupling
        # Views of the arrays are made once, to keep each call cheap.
        self._qpos = self._data.qpos
        self._position = self._data.site_xpos[0]
        self._rotation = self._data.site_xmat[0].reshape(3, 3)
        self._jacobian = np.zeros((6, len(model.links)))
        self._linear = self._jacobian[:3]
        self._angular = self._jacobian[3:]

    @staticmethod
    def of(robot: Robot) -> "Chain":
        """Return the chain of a robot, as its cell file places it."""
        return Chain(robot.arm_model, robot.base.pose, robot.flange_from_tool)

    def pose(self, q: Array) -> Pose:
        """Return world_from_tool."""
        self._coupling.dot(q, self._qpos)
        mujoco.mj_kinematics(self._mj, self._data)
        return Pose(self._position.copy(), self._rotation.copy())

    def pose_and_jacobian(self, q: Array) -> tuple[Pose, Array]:
        """Return world_from_tool, and the geometric Jacobian from joint speeds to the tool's twist in world axes."""
        pose = self.pose(q)
        mujoco.mj_comPos(self._mj, self._data)
        mujoco.mj_jacSite(self._mj, self._data, self._linear, self._angular, 0)
        return pose, self._jacobian.dot(self._coupling)
