"""An arm's rigid-body dynamics, in its own joint coordinates. Motors' inertia and friction are left out."""

import mujoco
import numpy as np

from agents.kinematics.bodies import add_chain, new_spec, set_inertial
from tasks.core.poses import Array, Pose
from tasks.robots.model import Inertial, RobotModel
from tasks.robots.robot import Robot


class Dynamics:
    """The mass matrix and the inverse dynamics of one arm, with a `tool` on its flange."""

    def __init__(self, model: RobotModel, world_from_base: Pose | None = None, tool: Inertial | None = None) -> None:
        spec = new_spec()
        flange = add_chain(spec, "arm", model, world_from_base or Pose())[-1]
        set_inertial(flange, tool)
        self._coupling = model.coupling
        self._mj = spec.compile()
        self._data = mujoco.MjData(self._mj)

    @staticmethod
    def beyond_gravity(robot: Robot) -> "Dynamics":
        """Return a robot's dynamics with no gravity, for an arm whose own controller compensates that."""
        point_mass = Inertial(robot.tool.mass, np.array(robot.tool.com), np.zeros((3, 3)))
        dynamics = Dynamics(robot.arm_model, tool=point_mass)
        dynamics._mj.opt.gravity[:] = 0.0
        return dynamics

    def _place(self, q: Array) -> None:
        self._data.qpos[:] = self._coupling @ q
        mujoco.mj_kinematics(self._mj, self._data)
        mujoco.mj_comPos(self._mj, self._data)

    def mass_matrix(self, q: Array) -> Array:
        self._place(q)
        mujoco.mj_makeM(self._mj, self._data)
        matrix = np.zeros((self._mj.nv, self._mj.nv))
        mujoco.mj_fullM(self._mj, self._data, matrix)
        return self._coupling.T @ matrix @ self._coupling

    def torques(self, q: Array, speed: Array, acceleration: Array) -> Array:
        """Return what each joint must exert for this motion, against gravity too."""
        self._place(q)
        self._data.qvel[:] = self._coupling @ speed
        self._data.qacc[:] = self._coupling @ acceleration
        mujoco.mj_comVel(self._mj, self._data)
        torques = np.zeros(self._mj.nv)
        mujoco.mj_rne(self._mj, self._data, 1, torques)
        return self._coupling.T @ torques
