"""What one arm senses on each tick. Nothing here commands it."""

import numpy as np

from agents.control.arm.reading_check import ReadingCheck
from agents.estimation.planned_acceleration import PlannedAcceleration
from agents.estimation.tare_check import TareCheck
from agents.estimation.wrench import WrenchPipeline
from agents.kinematics.chain import Chain
from drivers.devices import Devices
from tasks.core.errors import DeviceFault
from tasks.core.poses import Array, Pose
from tasks.robots.robot import Robot


class ArmState:
    """The latest usable readings of an arm and its force sensor, and what follows from them."""

    def __init__(self, robot: Robot, devices: Devices) -> None:
        self.robot = robot
        self.devices = devices
        self.chain = Chain.of(robot)
        self.dt_s = 1 / robot.rate
        self.measured_q, self.now_s = devices.arm.read()
        self.previous_measured_q = self.measured_q
        self.world_from_tool = self.chain.pose(self.measured_q)
        self.raw_wrench = np.zeros(6)  # In the sensor's frame, with weight and bias.
        self.wrench = WrenchPipeline(robot)
        self.tare_check = TareCheck()
        # Whatever moves the tool updates this on each tick.
        self.planned_acceleration = PlannedAcceleration(robot.servo_lag_s, self.dt_s)
        self.sag = Pose()  # Where a compliant wrist has let the tool go, seen from where the joints say it is.
        self.device_fault: DeviceFault | None = None  # It stands until the devices are connected anew.
        self._readings = ReadingCheck(robot)
        self._wrist = robot.wrist
        self._tool_from_sensor = robot.tool_from_sensor
        self._sensor_from_tool = self._tool_from_sensor.inverse()

    def sense(self, now_s: float) -> None:
        """Read the devices. A bad sample is skipped, and a run of them raises `DeviceFault`."""
        self.device_fault = self.devices.poll()
        self.now_s = now_s
        joints = self.devices.arm.read()
        if self._readings.usable("arm", joints, now_s):
            self.previous_measured_q = self.measured_q
            self.measured_q = joints.q
            self.world_from_tool = self.chain.pose(joints.q)
        if self.devices.sensor is None:
            return
        sample = self.devices.sensor.read()
        if self._readings.usable("force sensor", sample, now_s):
            self.raw_wrench = sample.wrench
            self.wrench.update(sample.wrench, self.world_from_tool, self.planned_acceleration.world_mps2)
            if self._wrist:
                deflection = Pose.moved(self._wrist.compliance.dot(sample.wrench))
                self.sag = self._tool_from_sensor @ deflection @ self._sensor_from_tool

    def wrench_world(self) -> Array:
        """Return the filtered contact wrench about the tool point, in world axes."""
        wrench: Array = self.wrench.filtered.reshape(2, 3).dot(self.world_from_tool.rotation.T).ravel()
        return wrench
