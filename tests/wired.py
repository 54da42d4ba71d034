"""A simulated robot behind its emulators and real drivers, in one process and stepped by the test."""

import contextlib
import threading
import time

import numpy as np

from drivers import rig
from drivers.sim.devices import devices_on
from simulator.emulators.bank import Bank
from simulator.world import TICK_STEPS, World
from tasks.world.cell_file import load_cell
from tests.support import CONFIGS, PATIENCE_S, edited

TICK_S = 0.002
SOMEWHERE = "192.0.2.1"  # Never used: an emulator's address takes its place.
UR = {"driver": "ur-rtde", "address": SOMEWHERE, "speed_factor": 1.0}
BARE = {"fixtures": None, "simulation.fixtures": None}
INSERTION = CONFIGS / "insertion/cell.yaml"
SIR1 = CONFIGS / "sir1/hardware.yaml"


def wired(folder, slot, driver, changes=None):
    """Return a cell of one robot that has this driver in this slot, and others that can stand beside it."""
    if driver == "sir1":
        return Wired(edited(SIR1, folder, {"robots.sir1.sensor": None} | BARE | (changes or {})))
    devices = {"arm": UR, "sensor": None, "gripper": {"driver": "robotiq-2f", "address": SOMEWHERE, "opening": "60 mm"}}
    if driver == "sim":
        devices = {"io": {"driver": "sim"}}
    elif driver == "ur-rtde":
        devices[slot] = devices.get(slot) or {"driver": driver}
    elif slot == "gripper":
        devices[slot]["driver"] = driver
    else:
        devices[slot] = {"driver": driver, "address": SOMEWHERE}
    if driver == "compliant-wrist":
        devices[slot]["wrist"] = {}
    rate = {"rate": "250 Hz"} if driver == "abb-egm" else {}
    robot = {f"robots.arm.{key}": value for key, value in (devices | rate).items()}
    return Wired(edited(INSERTION, folder, robot | BARE | (changes or {})))


def nearest(readings, sample):
    """Return the one of these true readings that a device's sample was most likely taken from."""
    return min(readings, key=lambda reading: np.abs(reading - sample).max())


class Wired(contextlib.ExitStack):
    """`devices` are the robot's as its drivers give them, and `truth` the same devices straight from the simulator."""

    def __init__(self, path):
        super().__init__()
        self.cell, simulation, _ = load_cell(path)
        self.name, self.robot = next(iter(self.cell.robots.items()))
        self.world = World(self.cell, simulation, 0)
        self.bank = Bank(self.world)
        self.rig = None
        self.fault = None
        self.callback(self.bank.close)
        self.emulators = self.bank.emulators.get(self.name, {})
        self.truth = devices_on(self.world.robots[self.name].port, self.robot)

    @contextlib.contextmanager
    def running(self, note=lambda: None):
        """Let the world run by itself, at real speed or slower, for a client that waits.

        Yield a list of what `note` gives before each tick. Judge a client's reading by that and never by a later
        truth, as the host decides how many ticks lie between the two.
        """
        over = threading.Event()
        noted = []

        def run():
            while not over.wait(TICK_S):
                noted.append(note())
                self.advance()

        thread = threading.Thread(target=run)
        thread.start()
        try:
            yield noted
        finally:
            over.set()
            thread.join()

    def true_wrench(self):
        return self.truth.sensor.read().wrench

    def connect(self):
        """Connect the drivers to the emulators, and return the devices."""
        self.devices = self.truth
        if self.robot.on_hardware:
            self.rig = rig.Rig(self.robot, lambda: self.world.time_s, self.bank.where(self.name))
            with self.running():
                self.rig.connect()
            self.callback(self.rig.close)
            self.devices = self.rig.devices(shared_clock=True)
        return self.devices

    def advance(self):
        """Let a tick pass without polling the drivers, as if their host had stalled."""
        self.bank.serve()
        self.world.robots[self.name].latch()
        self.world.advance(TICK_STEPS)

    def tick(self):
        """Let a tick pass, and poll the drivers."""
        self.advance()
        time.sleep(0.0002)  # A pseudo-terminal hands its bytes over in another thread of the kernel.
        self.fault = self.devices.poll()

    def run(self, time_s, each_tick=lambda: None):
        """Tick for this much cell time."""
        for _ in range(round(time_s / TICK_S)):
            each_tick()
            self.tick()

    def until(self, condition, each_tick=lambda: None):
        """Tick until a condition is met, and return how much cell time that took."""
        start_s = self.world.time_s
        deadline = time.monotonic() + PATIENCE_S
        while not condition():
            assert (time.monotonic() < deadline, self.world.time_s < start_s + 20) == (True, True), self.fault
            each_tick()
            self.tick()
        return self.world.time_s - start_s
