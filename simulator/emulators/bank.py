"""An emulator for each hardware driver that a cell names."""

from collections.abc import Callable
from typing import Any

from drivers import belt
from drivers.sim.devices import SimIO
from drivers.sim.wire import Port
from simulator.devices.feeders import SimulatedFeeder
from simulator.emulators import network_devices, serial_devices, ur
from simulator.emulators.emulator import Emulator
from simulator.emulators.network_devices import ModbusServer
from simulator.world import World
from tasks.core.errors import InputError
from tasks.loading.devices import Device
from tasks.loading.plugins import driver_class
from tasks.robots.robot import Robot


def _modbus_io(robot: Robot, port: Port, options: Any) -> ModbusServer:
    return ModbusServer(options, SimIO(port).read, SimIO(port).write)


_EMULATORS: dict[str, Callable[[Robot, Port, Any], Emulator | ModbusServer]] = {
    "abb-egm": network_devices.Abb,
    "astek-fs6": serial_devices.Astek,
    "ati-netft": network_devices.NetFt,
    "compliant-wrist": serial_devices.WristBoard,
    "modbus-io": _modbus_io,
    "robotiq-2f": serial_devices.TwoFinger,
    "robotiq-ft300": serial_devices.Ft300,
    "sir1": serial_devices.Sir1,
    "ur-rtde": ur.UniversalRobot,
}


def _options(device: Device) -> Any:
    if device.driver not in _EMULATORS:
        raise InputError(f"the driver {device.driver} has no emulator; use 'sim' for this cell, or the device itself")
    return driver_class(device.driver).Options.model_validate(device.options)


def _conveyor(feeder: SimulatedFeeder, options: Any) -> ModbusServer:
    """The belt always runs. Its gate lets on the first part of the magazine, in the cell file's order."""

    def write(output: int, on: bool) -> None:
        if output == belt.GATE and on:
            feeder.present_next()

    return ModbusServer(options, lambda channel: channel == belt.PRESENCE and feeder.blocks_sensor, write)


class Bank:
    def __init__(self, world: World) -> None:
        self._world = world
        self.emulators: dict[str, dict[str, Emulator | ModbusServer]] = {}  # By robot or feeder, and by slot.
        for name, robot in world.cell.robots.items():
            if robot.on_hardware:
                options = {slot: _options(device) for slot, device in robot.links.items()}
                port = world.robots[name].port
                self.emulators[name] = {
                    slot: _EMULATORS[robot.links[slot].driver](robot, port, each) for slot, each in options.items()
                }
        for name, feeder in world.cell.feeders.items():
            if feeder.on_hardware:
                self.emulators[name] = {"feeder": _conveyor(world.feeders[name], _options(feeder))}

    def where(self, name: str) -> dict[str, dict[str, Any]]:
        return {slot: emulator.where for slot, emulator in self.emulators.get(name, {}).items()}

    def serve(self) -> None:
        for name, emulators in self.emulators.items():
            for emulator in emulators.values():
                emulator.serve(self._world.time_s)
            if name in self._world.robots:
                self._world.robots[name].latch()

    def close(self) -> None:
        for emulators in self.emulators.values():
            for emulator in emulators.values():
                emulator.close()
