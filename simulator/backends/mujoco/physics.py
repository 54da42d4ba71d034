"""Runs a world's description in MuJoCo."""

from collections.abc import Callable, Sequence

import mujoco
import numpy as np

from simulator.backends.interface import BodyHandle, Constraint, Drives, JointArrays, RayHit
from simulator.backends.mujoco.compiler import GRASPABLE_GROUP, compile_model
from simulator.backends.mujoco.handles import MujocoBody, MujocoDrives, MujocoEquality, MujocoWeld, joint_arrays
from simulator.description.elements import WorldDescription, WrenchSensor
from tasks.core.errors import CellError
from tasks.core.poses import Array

_GRASPABLE_ONLY = np.array([group == GRASPABLE_GROUP for group in range(mujoco.mjNGROUP)], dtype=np.uint8)
_BLOWN_UP = 1e30  # No sound simulation's sensors reach this sum of squares.


class MujocoPhysics:
    """MuJoCo's implementation of `Physics`, which says what each member does.

    `model` and `data` are no part of that interface. They are there for measuring MuJoCo itself.
    """

    def __init__(self, world: WorldDescription) -> None:
        self.model = compile_model(world)
        self.data = mujoco.MjData(self.model)
        self.max_penetration_m = 0.0
        self.drive_speeds: Array = self.data.actuator_velocity
        self._body_of_geom: list[str] = [self.model.body(body).name for body in self.model.geom_bodyid]
        self._sensor_values: Array = self.data.sensordata
        self._sensor_means = np.zeros(len(self._sensor_values))
        self._sensor_sizes = {sensor.name: 6 if isinstance(sensor, WrenchSensor) else 3 for sensor in world.sensors}
        self._contacts = self.data.contact

    def step(self, count: int) -> None:
        model = self.model
        data = self.data
        contacts = self._contacts
        sensor_sums = np.zeros(len(self._sensor_values))
        for _ in range(count):
            mujoco.mj_step(model, data)
            sensor_sums += self._sensor_values
            if gaps_m := contacts.dist.tolist():
                self.max_penetration_m = max(self.max_penetration_m, -min(gaps_m))
        if not sensor_sums.dot(sensor_sums) < _BLOWN_UP:  # Written so that NaN fails too.
            raise CellError("the simulation has blown up; look for things that overlap, or for extreme masses")
        np.divide(sensor_sums, count, out=self._sensor_means)

    def update_poses(self) -> None:
        mujoco.mj_kinematics(self.model, self.data)

    def update_forces(self) -> None:
        mujoco.mj_forward(self.model, self.data)

    def contacts(self) -> list[tuple[str, str]]:
        body_of_geom = self._body_of_geom
        return [(body_of_geom[first], body_of_geom[second]) for first, second in self._contacts.geom.tolist()]

    def cast_ray(self, start_m: Array, direction: Array) -> RayHit | None:
        hit_geom = np.zeros(1, dtype=np.int32)
        static_too = True
        excluded_body = -1
        distance_m = mujoco.mj_ray(
            self.model, self.data, start_m, direction, _GRASPABLE_ONLY, static_too, excluded_body, hit_geom
        )
        return RayHit(self._body_of_geom[hit_geom[0]], distance_m) if distance_m >= 0 else None

    def body(self, name: str) -> BodyHandle:
        return MujocoBody(self.model, self.data, name)

    def position_reader(self, bodies: Sequence[str]) -> Callable[[], Array]:
        positions_m: Array = self.data.xpos
        ids = np.array([self.model.body(name).id for name in bodies], dtype=int)
        return lambda: positions_m[ids]

    def joint(self, name: str) -> JointArrays:
        return joint_arrays(self.model, self.data, self.model.joint(name).id, count=1)

    def joints_of(self, body: str) -> JointArrays:
        compiled = self.model.body(body)
        return joint_arrays(self.model, self.data, compiled.jntadr[0], compiled.jntnum[0])

    def drives(self, joints: Sequence[str]) -> Drives:
        return MujocoDrives(self.model, self.data, joints)

    def weld(self, holder: str, part: str) -> Constraint:
        return MujocoWeld(self.model, self.data, holder, part)

    def coupling(self, name: str) -> Constraint:
        return MujocoEquality(self.model, self.data, name)

    def sensor(self, name: str) -> Array:
        start = self.model.sensor(name).adr[0]
        return self._sensor_means[start : start + self._sensor_sizes[name]]
