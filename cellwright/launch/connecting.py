"""Gives an agent its devices: simulated, emulated or real, as the cell file and `--emulate` say."""

import contextlib
from collections.abc import Iterator

from drivers import rig
from drivers.belt import WiredBelt
from drivers.clock import RealClock, RealTime
from drivers.devices import Connection, PartFeeder
from drivers.sim import devices
from tasks.core.errors import InputError
from tasks.world.cell import Cell


def is_simulated(cell: Cell, emulate: bool, speed: str = "1") -> bool:
    if cell.on_hardware and not emulate and speed != "1":
        raise InputError("--speed is the simulator's, and does not slow hardware; set the arms' 'speed_factor'")
    if emulate and not cell.on_hardware:
        raise InputError("--emulate is for a cell with hardware drivers, and this one's are all 'sim'; leave it out")
    return emulate or not cell.on_hardware


def robot_devices(cell: Cell, name: str, broker_port: int, simulated: bool) -> Connection:
    if simulated:
        return devices.connect(cell, name, broker_port)
    clock = RealClock(1 / cell.robots[name].rate)
    return rig.connect(cell.robots[name], clock, clock.now, cell.process_outputs)


@contextlib.contextmanager
def feeder_devices(cell: Cell, name: str, broker_port: int, simulated: bool) -> Iterator[PartFeeder]:
    spec = cell.feeders[name]
    in_simulator = devices.SimFeeder(cell, name, broker_port)
    if not spec.on_hardware:
        yield in_simulator
        return
    now = (lambda: in_simulator.read().time_s) if simulated else RealTime()
    belt = WiredBelt(cell, name, lambda: rig.made(spec, None, now, in_simulator.emulator() if simulated else None), now)
    with contextlib.closing(belt):
        yield belt
