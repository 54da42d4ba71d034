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
    """Return what a robot can do, given its drivers, its model and where its force sensor is."""
    able = set()
    for slot, device in robot.devices.items():
        by_slot = driver_class(device.driver).slots if robot.on_hardware else _SIMULATED
        able.add(by_slot[slot])
    if robot.arm_model.stepped:
        able.discard(Capability.STREAMED_POSITIONS)
        able.add(Capability.POINT_TO_POINT)
    if robot.arm_model.takes_torques and not robot.on_hardware:
        able.add(Capability.TORQUE)
    if not robot.wrist_sensor:  # One under a fixture measures only what is done there.
        able.discard(Capability.FORCE_SENSING)
    return able
