"""Connects a robot's real devices, and presents them as the agent's interfaces."""

import contextlib
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

import numpy as np

from drivers.devices import Clock, Connection, Devices, GripperReading, JointReading, WrenchReading
from drivers.driver import LOST_AFTER_S, Driver
from tasks.core.errors import DeviceFault
from tasks.core.poses import Array
from tasks.loading.devices import Device
from tasks.loading.plugins import driver_class
from tasks.robots.robot import Robot

_STEP_MARGIN = 1.05  # A target may be this many times as far from the last as the top speed allows.


def make_driver(
    device: Device, robot: Robot | None, now: Callable[[], float], emulated: Mapping[str, Any] | None = None
) -> Driver:
    """Return a new driver for a device, not yet connected.

    `emulated` has an emulator's address and ports, which then replace the cell file's.
    """
    kind = driver_class(device.driver)
    overrides = dict(emulated or {})
    address = overrides.pop("address", device.address)
    options = kind.Options.model_validate(device.options | overrides)
    driver: Driver = kind(address, options, robot, now)
    return driver


class Rig:
    """The drivers of one robot, connected, polled and closed together.

    A fault of one device does not keep the others from being served. The first is kept in `fault`, and stands until
    a new rig is connected. `process_outputs` are the outputs that switch process tools, such as a welding torch.
    """

    def __init__(self, robot: Robot, now: Callable[[], float], emulated: Mapping[str, Mapping[str, Any]] = {}) -> None:
        self._robot = robot
        self._now = now
        self.fault: DeviceFault | None = None
        self._drivers = {
            slot: make_driver(device, robot, now, emulated.get(slot)) for slot, device in robot.links.items()
        }
        self._first_poll_s: float | None = None

    def driver(self, slot: str) -> Driver:
        """Return the driver that fills a slot. It may fill others too."""
        return self._drivers[self._robot.link_of(slot)]

    def connect(self, process_outputs: Collection[int] = ()) -> None:
        """Connect every driver, or none.

        Process tools go off as soon as they can be reached, as the last such order may have been lost with a link.
        """
        try:
            for slot, driver in self._drivers.items():
                driver.connect()
                if self._robot.io and slot == self._robot.link_of("io"):
                    for channel in process_outputs:
                        driver.set_output(channel, False)
        except BaseException:
            self.close()
            raise

    @contextlib.contextmanager
    def noting_faults(self) -> Iterator[None]:
        """Keep a device's fault for `poll` to return, so that it does not break into the control tick."""
        try:
            yield
        except DeviceFault as fault:
            self.fault = self.fault or fault

    def poll(self) -> DeviceFault | None:
        """Poll every driver, and return the standing fault if there is one."""
        now_s = self._now()
        if self._first_poll_s is None:  # Silence counts from here, as connecting the others may have taken long.
            self._first_poll_s = now_s
        for slot, driver in self._drivers.items():
            with self.noting_faults():
                driver.poll()
                if now_s - max(driver.heard_s, self._first_poll_s) > LOST_AFTER_S:
                    raise DeviceFault(f"the {slot} at {driver.address} has gone silent; check its cable and power")
        return self.fault

    def close(self, process_outputs: Collection[int] = ()) -> None:
        """Switch process tools off, and close every driver. Clamps and the gripper keep what they hold."""
        if self._robot.io:
            for channel in process_outputs:
                with self.noting_faults():
                    self.driver("io").set_output(channel, False)
        with contextlib.ExitStack() as closing:
            for driver in reversed(self._drivers.values()):
                closing.callback(driver.close)

    def devices(self, shared_clock: bool) -> Devices:
        """Return the connected drivers in the form that the control loop uses."""
        robot = self._robot
        return Devices(
            _Arm(self, robot),
            _Sensor(self.driver("sensor"), robot) if robot.sensor else None,
            _Gripper(self) if robot.gripper else None,
            _Io(self) if robot.io else None,
            shared_clock,
            self.poll,
        )


def connect(
    robot: Robot,
    clock: Clock,
    now: Callable[[], float],
    process_outputs: Collection[int],
    emulated: Mapping[str, Mapping[str, Any]] = {},
) -> Connection:
    """Connect a robot's real devices, or the emulators that stand in for them."""
    rig = Rig(robot, now, emulated)
    rig.connect(process_outputs)
    return Connection(rig.devices(shared_clock=bool(emulated)), clock, lambda: rig.close(process_outputs))


class _Arm:
    """The `Arm` of a rig."""

    def __init__(self, rig: Rig, robot: Robot) -> None:
        self._rig = rig
        self._driver = rig.driver("arm")
        model = robot.arm_model
        self._longest_step = np.inf if model.stepped else _STEP_MARGIN * model.max_speed / robot.rate
        self._last_q = self._driver.joints.q

    def read(self) -> JointReading:
        return self._driver.joints

    def protective_stop(self) -> bool:
        return self._driver.protective_stop

    def ready(self) -> bool:
        return self._driver.ready

    def enable(self) -> None:
        self._last_q = self._driver.joints.q
        with self._rig.noting_faults():
            self._driver.enable()

    def write(self, q: Array) -> None:
        """Send a target. The guard has checked it, but a controller takes any jump, so the step is bounded again."""
        with self._rig.noting_faults():
            if not np.isfinite(q).all():
                raise DeviceFault("the arm was given a target that is not a number; report this as a defect")
            self._last_q = np.clip(q, self._last_q - self._longest_step, self._last_q + self._longest_step)
            self._driver.move_to(self._last_q)

    def write_torques(self, torques_nm: Array) -> None:
        raise DeviceFault("this arm's driver takes no torques")

    def pace(self, fraction: float) -> None:
        self._driver.pace(fraction)

    def stop(self) -> None:
        with self._rig.noting_faults():
            self._driver.stop()


class _Sensor:
    """The `ForceSensor` of a rig. It applies the cell file's wiring: the order, signs and units of the channels."""

    def __init__(self, driver: Driver, robot: Robot) -> None:
        assert robot.sensor
        self._driver = driver
        self._wrench_from_counts = robot.sensor.wrench_from_counts

    def read(self) -> WrenchReading:
        counts, time_s = self._driver.wrench
        return WrenchReading(self._wrench_from_counts.dot(counts), time_s)


class _Gripper:
    """The `Gripper` of a rig."""

    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        self._driver = rig.driver("gripper")

    def read(self) -> GripperReading:
        return self._driver.grip

    def write(self, closed: bool) -> None:
        with self._rig.noting_faults():
            self._driver.set_gripper(closed)


class _Io:
    """The `DigitalIO` of a rig."""

    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        self._driver = rig.driver("io")

    def read(self, channel: int) -> bool:
        return bool(self._driver.inputs >> channel & 1)

    def write(self, channel: int, on: bool) -> None:
        with self._rig.noting_faults():
            self._driver.set_output(channel, on)
