"""Emulates the microcontroller that reads a compliant wrist's potentiometers."""

import numpy as np

from simulator.emulators.serial_device import SerialDevice, modbus_crc

_PERIOD_S = 0.002
_LARGEST_COUNT = 65535


class WristBoard(SerialDevice):
    """It takes no commands, and sends lines of six counts and a checksum."""

    baud = 230400

    def talk(self, now_s: float) -> None:
        counts = self.counts(now_s)
        if counts is not None and self.due(now_s, _PERIOD_S) and self.line.idle:
            body = b"W" + b"".join(b",%d" % count for count in np.clip(counts, 0, _LARGEST_COUNT))
            self.line.write(b"$%s*%04X\r\n" % (body, modbus_crc(body)))
