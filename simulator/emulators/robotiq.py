"""Emulates Robotiq's FT 300 force sensor and two-finger gripper, which both speak Modbus RTU."""

import struct
from typing import Any, NamedTuple

import numpy as np

from drivers.sim.wire import Port
from simulator.emulators.serial_device import SerialDevice, modbus_crc
from tasks.robots.robot import Robot

_UNIT = 9
_READ_HOLDING = 3
_READ_INPUT = 4
_WRITE_REGISTERS = 16
_EXCEPTION_BIT = 0x80
_ILLEGAL_ADDRESS = 2
_HEAD = struct.Struct(">BBHH")  # The unit, the function, the first register and the number of registers.
_CRC_BYTES = 2
_LONGEST_WRITE_BYTES = 16

# The FT 300.
_STREAM_REGISTER = 410
_START_STREAM = b"\x02\x00"
_STOP_STREAM = b"\xff"
_STREAM_HEADER = b"\x20\x4e"
_STREAM_PERIOD_S = 0.01
_WRENCH_REGISTER = 180  # The first of six.
_COUNTS_PER_SI = np.repeat([100, 1000], 3)

# The gripper.
_ORDER_REGISTER = 0x03E8
_STATUS_REGISTER = 0x07D0
_GRIPPER_REGISTERS = 3
_ACTIVATE = 0x01
_GO = 0x08
_ACTIVATION_S = 0.3
_CLOSED_COUNT = 230
_STROKE_COUNTS = 227
# Its stages of activation,
_RESET = 0
_ACTIVATING = 1
_ACTIVE = 3
# and what its fingers have met.
_MOVING = 0
_STOPPED_ON_OBJECT = 2
_ARRIVED = 3


class _Request(NamedTuple):
    function: int
    first: int
    count_of_registers: int
    data: bytes  # Of a write.


class _ModbusDevice(SerialDevice):
    """A Modbus RTU server with Robotiq's unit number."""

    def take_requests(self) -> list[_Request]:
        """Take the whole requests out of what has been heard. Junk is skipped a byte at a time."""
        requests = []
        while len(self.heard) >= _HEAD.size + _CRC_BYTES:
            unit, function, first, count = _HEAD.unpack_from(self.heard)
            data_bytes = self.heard[_HEAD.size]  # In a write, the data follows this byte.
            length = _HEAD.size + _CRC_BYTES
            if function == _WRITE_REGISTERS and data_bytes <= _LONGEST_WRITE_BYTES:
                length += 1 + data_bytes
            if unit == _UNIT and len(self.heard) < length:
                break
            if unit == _UNIT and modbus_crc(self.heard[:length]) == 0:
                requests.append(_Request(function, first, count, self.heard[_HEAD.size + 1 : length - _CRC_BYTES]))
                self.heard = self.heard[length:]
            else:
                self.heard = self.heard[1:]
        return requests

    def send(self, body: bytes) -> None:
        self.line.write(body + modbus_crc(body).to_bytes(_CRC_BYTES, "little"))

    def answer_read(self, request: _Request, registers: bytes) -> None:
        self.send(bytes((_UNIT, request.function, len(registers))) + registers)

    def acknowledge_write(self, request: _Request) -> None:
        self.send(_HEAD.pack(_UNIT, request.function, request.first, request.count_of_registers))

    def refuse(self, request: _Request) -> None:
        self.send(bytes((_UNIT, request.function | _EXCEPTION_BIT, _ILLEGAL_ADDRESS)))


class Ft300(_ModbusDevice):
    """It answers Modbus requests until one starts its stream. From then on it hears only the order to stop."""

    baud = 19200
    _streaming = False

    def talk(self, now_s: float) -> None:
        counts = self.counts(now_s)
        wrench = np.zeros(6) if counts is None else counts
        values = np.clip(np.round(wrench * _COUNTS_PER_SI), -32768, 32767).astype(int)
        if self._streaming:
            self._streaming = _STOP_STREAM not in self.heard
            self.heard = b""
            if counts is not None and self.due(now_s, _STREAM_PERIOD_S):
                self.send(_STREAM_HEADER + struct.pack("<6h", *values))
        for request in self.take_requests():
            start = request.first - _WRENCH_REGISTER
            end = start + request.count_of_registers
            if request.function == _WRITE_REGISTERS and request.first == _STREAM_REGISTER:
                self.acknowledge_write(request)
                self._streaming = request.data == _START_STREAM
            elif request.function == _READ_HOLDING and 0 <= start < end <= len(values):
                self.answer_read(request, struct.pack(f">{end - start}h", *values[start:end]))
            else:
                self.refuse(request)


class TwoFinger(_ModbusDevice):
    """Its fingers go only to their two ends, at the cell file's speed. Activation opens them.

    It starts active if it holds a part. A test may set `fault` to a fault code.
    """

    baud = 115200

    def __init__(self, robot: Robot, port: Port, options: Any) -> None:
        super().__init__(robot, port, options)
        assert self.devices.gripper and robot.gripper
        self._fingers = self.devices.gripper
        self._opening_m = robot.gripper.opening
        holding = self._fingers.read().holding
        # The last order. A position runs from 0, open, to 255.
        self._action = _ACTIVATE | _GO if holding else 0
        self._position = 255 if holding else 0
        self._active_from_s = 0.0
        self.fault = 0

    def talk(self, now_s: float) -> None:
        for request in self.take_requests():
            function, first, count, data = request
            is_read = function in (_READ_HOLDING, _READ_INPUT)
            if function == _WRITE_REGISTERS and first == _ORDER_REGISTER and count == _GRIPPER_REGISTERS:
                self._obey(action=data[0], position=data[3], now_s=now_s)
                self.acknowledge_write(request)
            elif is_read and first == _STATUS_REGISTER and 0 < count <= _GRIPPER_REGISTERS:
                self.answer_read(request, self._status(now_s)[: 2 * count])
            else:
                self.refuse(request)

    def _obey(self, action: int, position: int, now_s: float) -> None:
        is_new = (position, action) != (self._position, self._action)
        if action & _ACTIVATE and not self._action & _ACTIVATE:
            self._active_from_s = now_s + _ACTIVATION_S
            self._fingers.write(closed=False)
        elif action & _ACTIVATE and action & _GO and now_s >= self._active_from_s and is_new:
            self._fingers.write(closed=position > 127)
        self._action = action
        self._position = position

    def _status(self, now_s: float) -> bytes:
        width_m, moving, holding = self._fingers.read()
        stage = _RESET
        if self._action & _ACTIVATE:
            stage = _ACTIVATING if now_s < self._active_from_s else _ACTIVE
        detection = _MOVING
        if self._action & _GO and not moving:
            detection = _STOPPED_ON_OBJECT if holding else _ARRIVED
        flags = self._action & (_ACTIVATE | _GO) | stage << 4 | detection << 6
        position = round(_CLOSED_COUNT - _STROKE_COUNTS * width_m / self._opening_m)
        current = 0
        return bytes((flags, 0, self.fault, self._position, position, current))
