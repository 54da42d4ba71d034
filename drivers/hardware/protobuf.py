"""Just enough of protobuf's wire format for ABB's messages.

A few fields of one fixed message need no generated code, which would tie users to one release of protobuf.
"""

import struct
from typing import Any

# The low three bits of a field's key say how its value is written. The rest are its number.
_VARINT = 0
_DOUBLE = 1
_BYTES = 2
_FIXED32 = 5
_MORE = 0x80  # A varint has seven bits in each byte, lowest first. This bit is set in all but the last.


def field(number: int, value: int | float | bytes) -> bytes:
    """Return one field. A message is its fields joined together, and goes into another as bytes."""
    if isinstance(value, bytes):
        return _varint(number << 3 | _BYTES) + _varint(len(value)) + value
    if isinstance(value, int):
        return _varint(number << 3 | _VARINT) + _varint(value)
    return _varint(number << 3 | _DOUBLE) + struct.pack("<d", value)


def fields(message: bytes) -> dict[int, list[Any]]:
    """Return the values of each field, by its number. Raise ValueError if the message is not protobuf."""
    values: dict[int, list[Any]] = {}
    reader = _Reader(message)
    while reader.offset < len(message):
        key = reader.varint()
        values.setdefault(key >> 3, []).append(reader.value(key & 7))
    return values


def _varint(value: int) -> bytes:
    if value < _MORE:
        return bytes((value,))
    return bytes((value & 0x7F | _MORE,)) + _varint(value >> 7)


class _Reader:
    def __init__(self, message: bytes) -> None:
        self._message = message
        self.offset = 0

    def value(self, kind: int) -> Any:
        if kind == _VARINT:
            return self.varint()
        if kind == _DOUBLE:
            return struct.unpack("<d", self._take(8))[0]
        if kind == _BYTES:
            return self._take(self.varint())
        if kind == _FIXED32:
            return self._take(4)
        raise ValueError("an unknown kind of field")

    def varint(self) -> int:
        value = 0
        for shift in range(0, 70, 7):
            (byte,) = self._take(1)
            value |= (byte & 0x7F) << shift
            if byte < _MORE:
                return value
        raise ValueError("too long a number")

    def _take(self, count: int) -> bytes:
        start = self.offset
        self.offset += count
        if self.offset > len(self._message):
            raise ValueError("cut short")
        return self._message[start : self.offset]
