"""The little of Modbus RTU that drivers need. Library clients wait for each reply, which a control loop must not."""

import struct

READ_REGISTERS = 3
WRITE_REGISTERS = 16
EXCEPTION_BIT = 0x80  # Set in the function of a reply that refuses a request.
_POLYNOMIAL = 0xA001


def _crc_of_byte(value: int) -> int:
    for _ in range(8):
        value = (value >> 1) ^ _POLYNOMIAL if value & 1 else value >> 1
    return value


_CRC_TABLE = [_crc_of_byte(byte) for byte in range(256)]


def crc16(data: bytes) -> int:
    """Return the Modbus checksum. It is zero for a frame that ends in its own."""
    crc = 0xFFFF
    for byte in data:
        crc = (crc >> 8) ^ _CRC_TABLE[(crc ^ byte) & 0xFF]
    return crc


def with_crc(body: bytes) -> bytes:
    """Return the frame that carries a body."""
    return body + struct.pack("<H", crc16(body))


def read_registers(unit: int, first: int, count: int) -> bytes:
    """Return a request to read holding registers."""
    return with_crc(struct.pack(">BBHH", unit, READ_REGISTERS, first, count))


def write_registers(unit: int, first: int, data: bytes) -> bytes:
    """Return a request to write registers, at two bytes each."""
    return with_crc(struct.pack(">BBHHB", unit, WRITE_REGISTERS, first, len(data) // 2, len(data)) + data)


class Frames:
    """Finds frames in a stream, given the length that goes with each header. Only a good CRC makes a frame."""

    def __init__(self, lengths: dict[bytes, int]) -> None:
        self._lengths = lengths
        self._longest = max(lengths.values())
        self._buffer = b""

    def feed(self, data: bytes) -> list[bytes]:
        """Take the next bytes of the stream, and return the frames that they complete."""
        buffer = self._buffer + data
        frames = []
        search_from = 0
        keep_from = max(len(buffer) - self._longest, 0)  # A frame that starts after this may not be whole yet.
        while candidate := self._next_header(buffer, search_from):
            start, length = candidate
            frame = buffer[start : start + length]
            if len(frame) == length and crc16(frame) == 0:
                frames.append(frame)
                search_from = start + length
                keep_from = max(keep_from, search_from)
            else:  # A header can occur inside data, so the search goes on from the next byte.
                search_from = start + 1
        self._buffer = buffer[keep_from:]
        return frames

    def _next_header(self, buffer: bytes, search_from: int) -> tuple[int, int] | None:
        """Return where the first of any header starts, and the length of its frame."""
        candidates = []
        for header, length in self._lengths.items():
            start = buffer.find(header, search_from)
            if start >= 0:
                candidates.append((start, length))
        return min(candidates) if candidates else None
