"""Frames, big-endian: 0xAA, the type and version, the size, IDCODE, SOC, FRACSEC, the body, and a CRC."""

import re
import struct
from binascii import crc_hqx
from typing import NamedTuple

DATA, HEADER, CONFIGURATION_1, CONFIGURATION_2, COMMAND = range(5)
STOP, START, SEND_CONFIGURATION_2 = 1, 2, 5

_HEAD = struct.Struct(">BBHHII")
_SHORTEST = _HEAD.size + 2
_START = re.compile(rb"\xaa[\x01-\x03\x11-\x13\x21-\x23\x31-\x33\x41-\x43\x51-\x53]")
_CHECKED_BYTES = 1 << 20
"""One call checks at most this much, and 16 times what it was given, in vain. Beyond that the stream is only noise."""


class Frame(NamedTuple):
    """A frame whose checksum is right."""

    kind: int
    idcode: int
    second: int
    fraction: int
    """The top byte holds the clock's quality and leap flags, and the rest counts parts of a second."""
    body: bytes

    def to_bytes(self) -> bytes:
        """The frame as it is sent."""
        data = _HEAD.pack(0xAA, self.kind << 4 | 1, _SHORTEST + len(self.body), *self[1:4]) + self.body
        return data + crc_hqx(data, 0xFFFF).to_bytes(2)


class Cutter:
    """Cuts a stream into frames, however it arrives. It never holds more than one frame's 65,535 bytes.

    Attributes:
        damaged: how many times it has had to look for the next good frame.
    """

    def __init__(self) -> None:
        self._held = b""
        self._idcode: bytes | None = None
        self._is_lost = False
        self._allowance = 0
        self.damaged = 0

    def cut(self, data: bytes) -> list[Frame]:
        """Return the frames that these bytes complete."""
        held, at, frames = self._held + data, 0, []
        self._allowance = _CHECKED_BYTES + 16 * len(data)
        while len(held) - at >= _SHORTEST:
            size = self._size_at(held, at)
            if size is None:  # unfinished, unless its size is what was damaged: then a good frame lies within it
                if (following := self._good_frame_after(held, at)) is None:
                    break
                at = self._skip_to(following)
            elif size:
                _, kind, _, idcode, second, fraction = _HEAD.unpack_from(held, at)
                frames.append(Frame(kind >> 4, idcode, second, fraction, held[at + _HEAD.size : at + size - 2]))
                self._idcode, self._is_lost, at = held[at + 4 : at + 6], False, at + size
            else:
                start = _START.search(held, at + 1) if self._allowance > 0 else None
                at = self._skip_to(start.start() if start else len(held) - 1)
        self._held = held[at:]
        return frames

    def _skip_to(self, at: int) -> int:
        self.damaged += not self._is_lost
        self._is_lost = True
        return at

    def _size_at(self, held: bytes, at: int) -> int | None:
        """The size of the good frame that starts here; 0 if none does, and None if more bytes are needed to tell."""
        size = int.from_bytes(held[at + 2 : at + 4])
        if not _START.match(held, at) or size < _SHORTEST:
            return 0
        if at + size > len(held):
            return None
        if crc_hqx(held[at : at + size], 0xFFFF):
            self._allowance -= size
            return 0
        return size

    def _good_frame_after(self, held: bytes, at: int) -> int | None:
        for start in _START.finditer(held, at + 1):
            place = start.start()
            if self._allowance <= 0:
                return len(held) - 1
            if self._idcode in (None, held[place + 4 : place + 6]) and self._size_at(held, place):
                return place
        return None
