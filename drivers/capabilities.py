"""What a robot's drivers can do, known without connecting, so that a job can be checked first."""

from drivers.devices import Capability
from tasks.loading.plugins import driver_class
from tasks.robots.robot import Robot

_SIMULATED = {
    "arm": Capability.STREAMED_POSITIONS,
    "sensor": Capability.FORCE_SENSING,
    "gripper": Capability.GRIPPING,
    "io": Capability.DIGITAL_IO,
}


def capabilities(robot: Robot) -> set[Capability]:
    found = {
        (driver_class(each.driver).slots if robot.on_hardware else _SIMULATED)[slot]
        for slot, each in robot.devices.items()
    }
    if robot.arm_model.stepped:
        found = found - {Capability.STREAMED_POSITIONS} | {Capability.POINT_TO_POINT}
    if robot.arm_model.takes_torques and not robot.on_hardware:
        found.add(Capability.TORQUE)
    if not robot.wrist_sensor:  # One under a fixture feels only what is done there.
        found.discard(Capability.FORCE_SENSING)
    return found
