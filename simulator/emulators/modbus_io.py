"""Emulates a remote I/O module on Modbus TCP, wired either to a robot's signals or to a conveyor."""

import struct
from collections.abc import Callable
from typing import Any, NamedTuple

from drivers.sim.devices import SimIO
from drivers.sim.wire import Port
from simulator.devices.feeders import SimulatedFeeder
from simulator.emulators.emulator import Emulator
from simulator.emulators.wires import HOST, Listener
from tasks.robots.robot import Robot

_CHANNELS = 16
_HEADER = struct.Struct(">HHHB")  # The transaction, a protocol of zero, the length from the unit on, and the unit.
_REQUEST = struct.Struct(">BHH")  # The function, the first address, and a count or a value.
_READ_COILS = 1
_READ_INPUTS = 2
_WRITE_COIL = 5
_COIL_ON = 0xFF00
_EXCEPTION_BIT = 0x80
_ILLEGAL_FUNCTION = 1
_ILLEGAL_ADDRESS = 2

# How a conveyor is wired.
_GATE_OUTPUT = 1
_PRESENCE_INPUT = 0


class _Request(NamedTuple):
    transaction: int
    unit: int
    data: bytes


class ModbusServer(Emulator):
    """Sixteen coils, whose changes go to `write_output`, and sixteen inputs, which come from `read_input`."""

    def __init__(
        self, options: Any, read_input: Callable[[int], bool], write_output: Callable[[int, bool], None]
    ) -> None:
        self._options = options
        self._read_input = read_input
        self._write_output = write_output
        self._listener = Listener()
        self.where = {"address": f"{HOST}:{self._listener.port}"}
        self._coils = [False] * _CHANNELS

    def serve(self, now_s: float) -> None:
        if not self.plugged:
            return
        for peer in self._listener.peers():
            requests = _take_requests(peer.buffer)
            if requests is None:
                peer.close()
                continue
            for transaction, unit, data in requests:
                answer = self._answer(data)
                peer.write(_HEADER.pack(transaction, 0, 1 + len(answer), unit) + answer)

    def close(self) -> None:
        self._listener.close()

    def _answer(self, data: bytes) -> bytes:
        function = data[0]
        if function not in (_READ_COILS, _READ_INPUTS, _WRITE_COIL) or len(data) != _REQUEST.size:
            return bytes((function | _EXCEPTION_BIT, _ILLEGAL_FUNCTION))
        _, address, value = _REQUEST.unpack(data)
        first = address - (self._options.first_input if function == _READ_INPUTS else self._options.first_coil)
        count = 1 if function == _WRITE_COIL else value
        if not 0 <= first < first + count <= _CHANNELS:
            return bytes((function | _EXCEPTION_BIT, _ILLEGAL_ADDRESS))

        if function == _WRITE_COIL:
            self._coils[first] = value == _COIL_ON
            self._write_output(first, self._coils[first])
            return data
        channels = range(first, first + count)
        states = map(self._read_input, channels) if function == _READ_INPUTS else self._coils[first : first + count]
        bits = sum(on << place for place, on in enumerate(states))
        byte_count = (count + 7) // 8
        return bytes((function, byte_count)) + bits.to_bytes(byte_count, "little")


def for_robot(robot: Robot, port: Port, options: Any) -> ModbusServer:
    """Return a module on a robot's digital signals."""
    signals = SimIO(port)
    return ModbusServer(options, signals.read, signals.write)


def for_conveyor(feeder: SimulatedFeeder, options: Any) -> ModbusServer:
    """Return a module on a conveyor's gate and presence sensor. The belt itself always runs."""

    def read_input(channel: int) -> bool:
        return channel == _PRESENCE_INPUT and feeder.blocks_sensor

    def write_output(channel: int, on: bool) -> None:
        if channel == _GATE_OUTPUT and on:
            feeder.present_next()

    return ModbusServer(options, read_input, write_output)


def _take_requests(buffer: bytearray) -> list[_Request] | None:
    """Take the whole requests out of a buffer. Return None if what it has is not Modbus TCP."""
    requests = []
    while len(buffer) >= _HEADER.size:
        transaction, protocol, length, unit = _HEADER.unpack_from(buffer)
        if protocol != 0 or not 2 <= length <= 254:
            return None
        end = _HEADER.size + length - 1
        if len(buffer) < end:
            break
        requests.append(_Request(transaction, unit, bytes(buffer[_HEADER.size : end])))
        del buffer[:end]
    return requests
