"""Emulates the Astek FS6-120A force sensor.

A command is two letters and some numbers. The first letter is a verb: Enable, Inhibit, Change, Display or Reset.
The second names a setting, or the Output, or the Bias.
"""

import re
from typing import Any

import numpy as np

from drivers.sim.wire import Port
from simulator.emulators.serial_device import SerialDevice
from tasks.core.poses import Array
from tasks.robots.robot import Robot

_COMMAND = re.compile(r"([A-Z])([A-Z])((?: \d+)*)")
_BANNER = b"BARRY WRIGHT FS6-120A\r\n"  # The answer to an empty line.
_PROMPT = b"?"
_BAUDS = (38400, 19200, 9600, 4800, 2400, 1200, 600, 300)  # For the rate's settings from 1 to 8.
_PERIOD_S = 1 / 240
_FULL_SCALE_N = 200
_FULL_SCALE_NM = 4
_RESOLUTION_NM = 0.002


class Astek(SerialDevice):
    """Limits and thresholds are kept and shown, but trip nothing. Only ASCII output is made."""

    baud = 1200

    def __init__(self, robot: Robot, port: Port, options: Any) -> None:
        super().__init__(robot, port, options)
        self._streaming = False
        self._bias = np.zeros(6)
        self._next_baud = self.baud
        # The frame's offset in millimetres, the limits, the passband, the threshold and the baud rate.
        self._settings = {"F": [0] * 3, "L": [0] * 6, "P": [1], "T": [0], "R": [6]}

    def serve(self, now_s: float) -> None:
        if self.line.idle:  # The prompt after `CR` still goes at the old rate.
            self.line.baud = self._next_baud
        super().serve(now_s)

    def talk(self, now_s: float) -> None:
        counts = self.counts(now_s)
        for line in self.take_lines():
            reply = b"" if line else _BANNER
            if command := _COMMAND.fullmatch(line):
                if line == "RB" and counts is not None:
                    self._bias = counts.copy()
                verb, noun, numbers = command.groups()
                reply = self._obey(verb, noun, [int(number) for number in numbers.split()])
            self.line.write(reply + _PROMPT)
        if self._streaming and self.line.idle and counts is not None and self.due(now_s, _PERIOD_S):
            self.line.write(self._record(counts))

    def _obey(self, verb: str, noun: str, values: list[int]) -> bytes:
        """Carry out a command, and return what goes before the next prompt."""
        if noun == "O":
            self._streaming = verb == "E" and values[:1] == [1]
        elif noun in self._settings:
            setting = self._settings[noun]
            if verb == "D":
                return " ".join(map(str, setting)).encode() + b"\r\n"
            if verb == "C" and values:  # Of two values, the first says which entry to change.
                index = (values[0] - 1) % len(setting) if len(values) > 1 else 0
                setting[index] = values[-1]
            elif verb in "RI":
                setting[:] = [0] * len(setting)
        (rate_setting,) = self._settings["R"]
        self._next_baud = _BAUDS[(rate_setting - 1) % len(_BAUDS)]
        return b""

    def _record(self, counts: Array) -> bytes:
        force_n, torque_nm = (counts - self._bias).reshape(2, 3)
        torque_nm = torque_nm - np.cross(np.multiply(self._settings["F"], 1e-3), force_n)
        force_n = np.clip(force_n, -_FULL_SCALE_N, _FULL_SCALE_N).round(1)
        torque_nm = (np.clip(torque_nm, -_FULL_SCALE_NM, _FULL_SCALE_NM) / _RESOLUTION_NM).round() * _RESOLUTION_NM
        return " ".join(f"{value:zg}" for value in np.round((*force_n, *torque_nm), 3)).encode() + b"\r\n"
