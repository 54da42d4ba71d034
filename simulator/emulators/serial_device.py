"""What the emulators on serial lines have in common."""

from abc import abstractmethod
from typing import Any, ClassVar

from drivers.sim.wire import Port
from simulator.emulators.emulator import RobotDeviceEmulator
from simulator.emulators.wires import Pty
from tasks.robots.robot import Robot

_INPUT_BUFFER_BYTES = 1024


def modbus_crc(data: bytes) -> int:
    """Return the CRC-16 of Modbus. It is zero for a frame that ends in its own."""
    crc = 0xFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = (crc >> 1) ^ 0xA001 if crc & 1 else crc >> 1
    return crc


class SerialDevice(RobotDeviceEmulator):
    """A device on a pseudo-terminal. Unplugging it closes the terminal, as pulling a USB adapter would."""

    baud: ClassVar[int]  # As it powers up.

    def __init__(self, robot: Robot, port: Port, options: Any) -> None:
        super().__init__(robot, port, options)
        self.line = Pty(self.baud)
        self.heard = b""  # What has come and has not been acted on.
        self.where = {"address": self.line.address}

    @abstractmethod
    def talk(self, now_s: float) -> None:
        """Act on what is in `heard`, and write to `line`."""

    def serve(self, now_s: float) -> None:
        if self.plugged:
            self.heard = (self.heard + self.line.read())[-_INPUT_BUFFER_BYTES:]
            self.talk(now_s)
            self.line.flush(now_s)

    def unplug(self) -> None:
        self.close()

    def close(self) -> None:
        if self.plugged:
            self.line.close()
        self.plugged = False

    def take_lines(self) -> list[str]:
        """Take the whole lines of text out of what has been heard."""
        *lines, self.heard = self.heard.split(b"\r\n")
        return [line.decode(errors="replace").strip() for line in lines]
