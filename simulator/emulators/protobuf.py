"""The part of protobuf's wire format that the ABB emulator needs."""

import io
import struct
from typing import Any

# The low three bits of a field's key say how its value is written.
_VARINT = 0
_DOUBLE = 1
_BYTES = 2
_FIXED32 = 5
_LONGEST_VARINT_BYTES = 10


def encode(*fields: tuple[int, int | float | bytes]) -> bytes:
    """Return a message of these fields, each a number and a value. A message within another is given as bytes."""
    message = b""
    for number, value in fields:
        if isinstance(value, bytes):
            message += _varint(number << 3 | _BYTES) + _varint(len(value)) + value
        elif isinstance(value, int):
            message += _varint(number << 3 | _VARINT) + _varint(value)
        else:
            message += _varint(number << 3 | _DOUBLE) + struct.pack("<d", value)
    return message


def decode(message: bytes) -> dict[int, list[Any]]:
    """Return the values under each field number. Raise ValueError if the message is not protobuf."""
    stream = io.BytesIO(message)
    values: dict[int, list[Any]] = {}
    while stream.tell() < len(message):
        number, kind = divmod(_read_varint(stream), 8)
        values.setdefault(number, []).append(_read_value(stream, kind))
    return values


def _varint(value: int) -> bytes:
    """Seven bits go in each byte, lowest first. The top bit says that more follow."""
    encoded = bytearray()
    while value >= 0x80:
        value, low_bits = divmod(value, 0x80)
        encoded.append(low_bits | 0x80)
    encoded.append(value)
    return bytes(encoded)


def _read_value(stream: io.BytesIO, kind: int) -> Any:
    if kind == _VARINT:
        return _read_varint(stream)
    if kind == _DOUBLE:
        return struct.unpack("<d", _read(stream, 8))[0]
    if kind == _BYTES:
        return _read(stream, _read_varint(stream))
    if kind == _FIXED32:
        return _read(stream, 4)
    raise ValueError("an unknown kind of field")


def _read_varint(stream: io.BytesIO) -> int:
    value = 0
    for index in range(_LONGEST_VARINT_BYTES):
        more, low_bits = divmod(_read(stream, 1)[0], 0x80)
        value += low_bits << 7 * index
        if not more:
            return value
    raise ValueError("too long a number")


def _read(stream: io.BytesIO, count: int) -> bytes:
    if stream.tell() + count > len(stream.getvalue()):
        raise ValueError("cut short")
    return stream.read(count)
