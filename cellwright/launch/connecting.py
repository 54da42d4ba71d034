"""Gives an agent its devices: simulated, emulated or real, as the cell file and `--emulate` say."""

import contextlib
from collections.abc import Iterator

from drivers import rig
from drivers.belt import WiredBelt
from drivers.clock import RealClock, RealTime
from drivers.devices import Connection, PartFeeder
from drivers.driver import Driver
from drivers.sim import devices
from tasks.core.errors import InputError
from tasks.world.cell import Cell


def decide_if_simulated(cell: Cell, emulate: bool, speed: str = "1") -> bool:
    """Refuse options that do not go with a cell's drivers, and return whether it runs against the simulator."""
    if cell.on_hardware and not emulate and speed != "1":
        raise InputError("--speed is the simulator's, and does not slow hardware; set the arms' 'speed_factor'")
    if emulate and not cell.on_hardware:
        raise InputError("--emulate is for a cell with hardware drivers, and this one's are all 'sim'; leave it out")
    return emulate or not cell.on_hardware


def robot_devices(cell: Cell, name: str, broker_port: int, simulated: bool) -> Connection:
    """Connect to a robot's devices, in the simulator or over their hardware links."""
    if simulated:
        return devices.connect(cell, name, broker_port)
    clock = RealClock(1 / cell.robots[name].rate)
    return rig.connect(cell.robots[name], clock, clock.now, cell.process_outputs)


@contextlib.contextmanager
def feeder_devices(cell: Cell, name: str, broker_port: int, simulated: bool) -> Iterator[PartFeeder]:
    """Connect to a feeder's devices. A belt with a hardware driver is emulated if the cell is `simulated`."""
    spec = cell.feeders[name]
    in_simulator = devices.SimFeeder(cell, name, broker_port)  # It connects only when it is used.
    if not spec.on_hardware:
        yield in_simulator
        return
    now = (lambda: in_simulator.read().time_s) if simulated else RealTime()

    def make_driver() -> Driver:
        emulator_address = in_simulator.emulator() if simulated else None
        return rig.make_driver(spec, None, now, emulator_address)

    with contextlib.closing(WiredBelt(cell, name, make_driver, now)) as belt:
        yield belt
