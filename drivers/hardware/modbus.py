"""The little of Modbus that the drivers need. Library clients wait for each reply, which a control loop must not."""

import struct


def _entry(byte: int) -> int:
    for _ in range(8):
        byte = byte >> 1 ^ 0xA001 * (byte & 1)
    return byte


_TABLE = [_entry(byte) for byte in range(256)]


def crc16(data: bytes) -> int:
    crc = 0xFFFF
    for byte in data:
        crc = crc >> 8 ^ _TABLE[(crc ^ byte) & 0xFF]
    return crc


def sealed(body: bytes) -> bytes:
    return body + struct.pack("<H", crc16(body))


def read_registers(unit: int, first: int, count: int) -> bytes:
    return sealed(struct.pack(">BBHH", unit, 3, first, count))


def write_registers(unit: int, first: int, data: bytes) -> bytes:
    return sealed(struct.pack(">BBHHB", unit, 16, first, len(data) // 2, len(data)) + data)


class Frames:
    """Finds frames in a stream, given the length that goes with each header. Only a good CRC makes a frame."""

    def __init__(self, lengths: dict[bytes, int]) -> None:
        self._lengths = lengths
        self._buffer = b""

    def feed(self, data: bytes) -> list[bytes]:
        buffer = self._buffer + data
        frames = []
        at = 0
        keep = max(len(buffer) - max(self._lengths.values()), 0)
        while starts := [
            (found, length) for head, length in self._lengths.items() if (found := buffer.find(head, at)) >= 0
        ]:
            at, length = min(starts)
            if len(frame := buffer[at : at + length]) == length and crc16(frame) == 0:
                frames.append(frame)
                at += length
                keep = max(keep, at)
            else:  # A header can occur inside data, so the search goes on from the next byte.
                at += 1
        self._buffer = buffer[keep:]
        return frames
