"""The SIR-1, the Astek FS6, the compliant wrist's microcontroller, and Robotiq's sensor and gripper."""

import re
import struct
from collections import deque
from typing import Any, ClassVar

import numpy as np

from drivers.hardware.modbus import crc16, sealed
from drivers.sim.wire import Port
from simulator.emulators.emulator import Emulator
from simulator.emulators.wires import Pty
from tasks.robots.robot import Robot


class _OnSerial(Emulator):
    baud: ClassVar[int]

    def __init__(self, robot: Robot, port: Port, options: Any) -> None:
        super().__init__(robot, port, options)
        self.line = Pty(self.baud)
        self.heard = b""
        self.where = {"address": self.line.address}

    def serve(self, now_s: float) -> None:
        if self.plugged:
            self.heard = (self.heard + self.line.read())[-1024:]
            self.talk(now_s)
            self.line.flush(now_s)

    def talk(self, now_s: float) -> None:
        raise NotImplementedError

    def unplug(self) -> None:
        self.close()

    def close(self) -> None:
        if self.plugged:
            self.line.close()
        self.plugged = False

    def commands(self) -> list[str]:
        *whole, self.heard = self.heard.split(b"\r\n")
        return [each.decode(errors="replace").strip() for each in whole]

    def requests(self) -> list[bytes]:
        """Return the Modbus requests to unit 9 that have come whole, without their CRC."""
        found = []
        while len(heard := self.heard) >= 8:
            length = 9 + heard[6] if heard[1] == 16 and heard[6] <= 16 else 8
            if heard[0] == 9 and len(heard) < length:
                break
            good = heard[0] == 9 and crc16(heard[:length]) == 0
            found += [heard[: length - 2]] * good
            self.heard = heard[length if good else 1 :]
        return found

    def refuse(self, request: bytes) -> None:
        self.line.write(sealed(bytes((9, request[1] | 0x80, 2))))


class Sir1(_OnSerial):
    """Assumed: moves and pauses take their turn, `R` is answered at once, and speed n is (n + 1) ÷ 8 of full."""

    baud = 9600

    def __init__(self, robot: Robot, port: Port, options: Any) -> None:
        super().__init__(robot, port, options)
        assert robot.arm_model.motors
        self._motors = robot.arm_model.motors
        self._hosted = False
        self._level = 7
        self._paused_s = 0.0
        self._goal = self._steps()
        self._queue = deque[tuple[str, list[int]]]()

    def _steps(self) -> Any:
        return self._motors.from_joints(self.devices.arm.read().q)

    def _gripper_steps(self) -> int:
        gripper = self.devices.gripper
        spec = self.robot.gripper
        return (
            round(self.options.gripper_steps * (1 - gripper.read().width_m / spec.opening)) if gripper and spec else 0
        )

    def talk(self, now_s: float) -> None:
        if b"\x1b" in self.heard:
            self._hosted, self.heard = True, self.heard.rpartition(b"\x1b")[2]
            self.line.write(b"\x3f")
        for command in self.commands():
            letter = command[:1]
            given = [each.strip() for each in command[1:].split(",")]
            if not self._hosted:
                continue
            if letter == "R":
                counts = dict(zip("BSEPRG", (*self._steps(), self._gripper_steps()), strict=True))
                self.line.write(b"?" + b"".join(b"%7d" % counts.get(axis, 0) for axis in given) + b"\r\n")
            elif letter and letter in "MSPHT" and all(re.fullmatch(r"[+-]?\d*", each) for each in given):
                self._queue.append((letter, [int(each or 0) for each in given] + [0] * 8))
        while self._queue and now_s >= self._paused_s and (self._steps() == self._goal).all():
            self._obey(*self._queue.popleft(), now_s)

    def _obey(self, letter: str, values: list[int], now_s: float) -> None:
        arm = self.devices.arm
        if letter in "MH":
            self._goal = self._goal + values[:5] if letter == "M" else 0 * self._goal
            arm.enable()
            arm.pace((self._level + 1) / 8 / self.robot.speed_factor)
            arm.write(self._motors.to_joints(self._goal))
            if values[5] and self.devices.gripper:
                self.devices.gripper.write(values[5] > 0)
        self._level = min(values[:5]) if letter == "S" else self._level
        self._paused_s = now_s + values[0] / 10 * (letter == "P")
        self._hosted = letter != "T"


class Astek(_OnSerial):
    """Limits and thresholds are kept and shown, but trip nothing. Only ASCII output is made."""

    baud = 1200

    def __init__(self, robot: Robot, port: Port, options: Any) -> None:
        super().__init__(robot, port, options)
        self._streams = False
        self._zero = np.zeros(6)
        self._next_baud = self.baud
        self._settings = {"F": [0] * 3, "L": [0] * 6, "P": [1], "T": [0], "R": [6]}

    def serve(self, now_s: float) -> None:
        if self.line.idle:  # The prompt after `CR` still goes at the old rate.
            self.line.baud = self._next_baud
        super().serve(now_s)

    def talk(self, now_s: float) -> None:
        counts = self.counts(now_s)
        for command in self.commands():
            reply = b"BARRY WRIGHT FS6-120A\r\n" if not command else b""
            if match := re.fullmatch(r"([A-Z])([A-Z])((?: \d+)*)", command):
                if command == "RB" and counts is not None:
                    self._zero = counts.copy()
                reply = self._obey(match[1], match[2], list(map(int, match[3].split())))
            self.line.write(reply + b"?")
        if self._streams and self.line.idle and counts is not None and self.due(now_s, 1 / 240):
            force, torque = (counts - self._zero).reshape(2, 3)
            torque = torque - np.cross(np.multiply(self._settings["F"], 1e-3), force)
            values = (*np.clip(force, -200, 200).round(1), *(np.clip(torque, -4, 4) / 0.002).round() * 0.002)
            self.line.write(" ".join(f"{each:zg}" for each in np.round(values, 3)).encode() + b"\r\n")

    def _obey(self, verb: str, noun: str, values: list[int]) -> bytes:
        if noun == "O":
            self._streams = verb == "E" and values[:1] == [1]
        elif (setting := self._settings.get(noun)) is not None:
            if verb == "D":
                return " ".join(map(str, setting)).encode() + b"\r\n"
            if verb == "C" and values:
                setting[(values[0] - 1) % len(setting) if len(values) > 1 else 0] = values[-1]
            elif verb in "RI":
                setting[:] = [0] * len(setting)
        self._next_baud = (38400, 19200, 9600, 4800, 2400, 1200, 600, 300)[(self._settings["R"][0] - 1) % 8]
        return b""


class WristBoard(_OnSerial):
    baud = 230400

    def talk(self, now_s: float) -> None:
        if (counts := self.counts(now_s)) is not None and self.due(now_s, 0.002) and self.line.idle:
            body = b"W" + b"".join(b",%d" % each for each in np.clip(counts, 0, 65535))
            self.line.write(b"$%s*%04X\r\n" % (body, crc16(body)))


class Ft300(_OnSerial):
    baud = 19200
    _streams = False

    def talk(self, now_s: float) -> None:
        counts = self.counts(now_s)
        values = np.clip(
            np.round((np.zeros(6) if counts is None else counts) * np.repeat([100, 1000], 3)), -32768, 32767
        )
        if self._streams:
            self._streams = b"\xff" not in self.heard
            self.heard = b""
            if counts is not None and self.due(now_s, 0.01):
                self.line.write(sealed(b"\x20\x4e" + struct.pack("<6h", *values.astype(int))))
        for request in self.requests():
            first, count = struct.unpack_from(">HH", request, 2)
            if request[1] == 16 and first == 410:
                self.line.write(sealed(request[:6]))
                self._streams = request[7:] == b"\x02\x00"
            elif request[1] == 3 and 180 <= first < first + count <= 186:
                asked = values[first - 180 :][:count].astype(int)
                self.line.write(sealed(bytes((9, 3, 2 * count)) + struct.pack(f">{count}h", *asked)))
            else:
                self.refuse(request)


class TwoFinger(_OnSerial):
    """Its fingers go only to their two ends, at the cell file's speed. Activation opens them, and takes 0.3 s."""

    baud = 115200

    def __init__(self, robot: Robot, port: Port, options: Any) -> None:
        super().__init__(robot, port, options)
        assert self.devices.gripper and robot.gripper
        self._fingers = self.devices.gripper
        self._opening_m = robot.gripper.opening
        holding = self._fingers.read().holding
        self._action = 9 * holding
        self._position = 255 * holding
        self._active_s = 0.0
        self.fault = 0

    def talk(self, now_s: float) -> None:
        for request in self.requests():
            first, count = struct.unpack_from(">HH", request, 2)
            if request[1] == 16 and (first, count) == (0x03E8, 3):
                self._obey(request[7], request[10], now_s)
                self.line.write(sealed(request[:6]))
            elif request[1] in (3, 4) and first == 0x07D0 and 0 < count <= 3:
                self.line.write(sealed(bytes((9, request[1], 2 * count)) + self._status(now_s)[: 2 * count]))
            else:
                self.refuse(request)

    def _obey(self, action: int, position: int, now_s: float) -> None:
        if action & 1 and not self._action & 1:
            self._active_s = now_s + 0.3
            self._fingers.write(False)
        elif action & 9 == 9 and now_s >= self._active_s and (position, action) != (self._position, self._action):
            self._fingers.write(position > 127)
        self._action = action
        self._position = position

    def _status(self, now_s: float) -> bytes:
        width_m, moving, holding = self._fingers.read()
        stage = 0 if not self._action & 1 else 1 if now_s < self._active_s else 3
        found = 0 if moving or not self._action & 8 else 2 if holding else 3
        flags = self._action & 9 | stage << 4 | found << 6
        return bytes((flags, 0, self.fault, self._position, round(230 - 227 * width_m / self._opening_m), 0))
