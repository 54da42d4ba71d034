"""Starts and serves an emulator for each hardware driver that a cell names."""

from collections.abc import Callable
from typing import Any

from drivers.sim.wire import Port
from simulator.emulators import abb, astek, modbus_io, netft, robotiq, sir1, ur, wrist_board
from simulator.emulators.emulator import Emulator
from simulator.world import World
from tasks.core.errors import InputError
from tasks.loading.devices import Device
from tasks.loading.plugins import driver_class
from tasks.robots.robot import Robot

# By the name of the driver. Each takes the robot, its port, and the driver's options.
_EMULATORS: dict[str, Callable[[Robot, Port, Any], Emulator]] = {
    "abb-egm": abb.Abb,
    "astek-fs6": astek.Astek,
    "ati-netft": netft.NetFt,
    "compliant-wrist": wrist_board.WristBoard,
    "modbus-io": modbus_io.for_robot,
    "robotiq-2f": robotiq.TwoFinger,
    "robotiq-ft300": robotiq.Ft300,
    "sir1": sir1.Sir1,
    "ur-rtde": ur.UniversalRobot,
}


class Bank:
    """All the emulators of one world. A cell whose drivers are all `sim` has none."""

    def __init__(self, world: World) -> None:
        self._world = world
        self.emulators: dict[str, dict[str, Emulator]] = {}  # By robot or feeder, and then by slot.
        for name, robot in world.cell.robots.items():
            if robot.on_hardware:
                self.emulators[name] = _emulators_of(robot, world.robots[name].port)
        for name, feeder in world.cell.feeders.items():
            if feeder.on_hardware:
                self.emulators[name] = {"feeder": modbus_io.for_conveyor(world.feeders[name], _options(feeder))}

    def where(self, name: str) -> dict[str, dict[str, Any]]:
        """Return, for each slot of a robot or feeder, the address and options with which a driver finds it."""
        return {slot: emulator.where for slot, emulator in self.emulators.get(name, {}).items()}

    def serve(self) -> None:
        """Let every emulator talk, and put the commands that they have given into force."""
        for name, emulators in self.emulators.items():
            for emulator in emulators.values():
                emulator.serve(self._world.time_s)
            if name in self._world.robots:
                self._world.robots[name].latch()

    def close(self) -> None:
        """Close every port and socket."""
        for emulators in self.emulators.values():
            for emulator in emulators.values():
                emulator.close()


def _emulators_of(robot: Robot, port: Port) -> dict[str, Emulator]:
    # All options come first, so that nothing is left open if one of the drivers has no emulator.
    options = {slot: _options(device) for slot, device in robot.links.items()}
    return {slot: _EMULATORS[device.driver](robot, port, options[slot]) for slot, device in robot.links.items()}


def _options(device: Device) -> Any:
    if device.driver not in _EMULATORS:
        raise InputError(f"the driver {device.driver} has no emulator; use 'sim' for this cell, or the device itself")
    return driver_class(device.driver).Options.model_validate(device.options)
