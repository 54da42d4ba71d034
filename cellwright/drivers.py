"""What a package needs to add a driver. docs/hardware.md says how."""

from drivers.devices import Capability, GripperReading, JointReading, WrenchReading
from drivers.driver import Driver
from tasks.core.errors import DeviceFault
from tasks.loading.fields import Spec as Options

__all__ = ["Capability", "DeviceFault", "Driver", "GripperReading", "JointReading", "Options", "WrenchReading"]
