"""An arm's own controller: its drives' targets, its encoders, and the play in its gears."""

import math
from typing import Any

import mujoco
import numpy as np

from tasks.core.poses import Array, norm
from tasks.robots.robot import Robot
from tasks.world.simulation import TrueRobot


class SimulatedArm:
    def __init__(self, mj: Any, data: Any, name: str, robot: Robot, truth: TrueRobot) -> None:
        self._model = robot.arm_model
        self._data = data
        links = robot.arm_model.links
        self._coupling = robot.arm_model.coupling
        self._uncoupling = np.linalg.pinv(self._coupling)
        self._qpos = data.qpos
        self._addresses = np.array([mj.joint(f"{name}/{index}").qposadr[0] for index in range(len(links))])
        first = mj.actuator(f"{name}/0").id
        self._targets = data.ctrl[first : first + len(links)]
        self._drives = data.act[first : first + len(links)]
        self._steps = self._model.motors if self._model.stepped else None
        self._goal_q = self._on_its_way_q = self._steps.nearest(robot.home_q) if self._steps else robot.home_q
        self._speed = 0.0
        self._pace = 1.0
        self._dofs = [mj.joint(f"{name}/{index}").dofadr[0] for index in range(len(links))]
        self._loops = [each[first : first + len(links)] for each in (mj.actuator_gainprm, mj.actuator_biasprm)]
        self._loop_gains = [each.copy() for each in self._loops]
        self._by_torque = False
        self._qpos[self._addresses] = self._targets[:] = self._drives[:] = self._coupling @ self._goal_q

        plays = [mj.joint(f"{name}/{index}/play") for index, link in enumerate(links) if link.name in truth.backlash]
        self._play_dofs = [play.dofadr[0] for play in plays]
        if plays:
            mujoco.mj_forward(mj, data)
        for play, dof in zip(plays, self._play_dofs, strict=True):
            # A joint that gravity holds against one side of its play was calibrated there.
            if abs(weight := data.qfrc_gravcomp[dof]) > 10 * mj.dof_frictionloss[dof]:
                play.range[:] += np.sign(weight) * play.range[1]

    def exert(self, torques_nm: Array) -> None:
        if not self._by_torque:
            self._by_torque = True
            for loop in self._loops:
                loop[:] = 0.0
        self._data.qfrc_applied[self._dofs] = np.clip(torques_nm, -self._model.max_torque_nm, self._model.max_torque_nm)

    def _close_position_loops(self) -> None:
        if self._by_torque:
            self._by_torque = False
            self._data.qfrc_applied[self._dofs] = 0.0
            self._targets[:] = self._drives[:] = self._qpos[self._addresses]
            for loop, gains in zip(self._loops, self._loop_gains, strict=True):
                loop[:] = gains

    def aim(self, q: Array, pace: float) -> None:
        self._close_position_loops()
        if self._steps:
            self._goal_q = self._steps.nearest(q)
            self._pace = pace
        else:
            np.dot(self._coupling, q, out=self._targets)

    def hold(self) -> None:
        self._close_position_loops()
        if self._steps:
            self._goal_q = self._steps.nearest(self._on_its_way_q)
        else:
            self._targets[:] = self._drives

    def advance(self, dt_s: float) -> Array:
        """Return what the encoders read. They are at the motors, and so know nothing of the play."""
        q: Array = self._uncoupling.dot(self._qpos[self._addresses])
        if self._play_dofs:  # No controller can hold up what hangs beyond its gears.
            self._data.qfrc_applied[self._play_dofs] = -self._data.qfrc_gravcomp[self._play_dofs]
        if self._steps is None:
            return self._model.motors.nearest(q) if self._model.motors and self._model.takes_torques else q
        if (left := self._goal_q - self._on_its_way_q).any():
            # All joints arrive together. Speeds are in fractions of what is left, a second.
            fastest = self._pace / float(np.abs(left / self._model.max_speed).max())
            sharpest = 1 / float(np.abs(left / self._model.max_acceleration).max())
            speed = min(self._speed / norm(left) + sharpest * dt_s, fastest, math.sqrt(2 * sharpest))
            self._speed = speed * norm(left) * (speed * dt_s < 1)
            self._on_its_way_q = self._on_its_way_q + left * speed * dt_s if self._speed else self._goal_q
        np.dot(self._coupling, self._on_its_way_q, out=self._targets)
        return self._steps.nearest(q)
