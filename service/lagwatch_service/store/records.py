"""The bytes in the store: sealed with a checksum, and little-endian."""

import zlib
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from ..problems import damaged
from ..timing.rows import NO_ROWS, Rows

ENTRY_ROWS = 4096
"""The most rows in one entry of the stream of samples."""

_HAS_STAMPS, _HAS_GAPS = 1, 2
_FLOAT = np.dtype("<f8")


def seal(data: bytes, place: bytes = b"") -> bytes:
    """Add a checksum of the data and of the place where they belong."""
    return data + b"%08x" % zlib.crc32(data, zlib.crc32(place))


def unseal(sealed: bytes | None, part: str, place: bytes = b"") -> bytes:
    """Return sealed data, or raise the problem of a damaged `part`."""
    if sealed is None or seal(data := sealed[:-8], place) != sealed:
        raise damaged(part)
    return data


class Position(NamedTuple):
    """A point in the stream of samples. An entry's id is the position at its end."""

    slots: int = 0
    """Slots on the sample clock so far, gaps included."""
    rows: int = 0
    """Rows stored so far."""

    @property
    def id(self) -> bytes:
        """The position as a stream id."""
        return b"%d-%d" % self

    @classmethod
    def parse(cls, entry_id: bytes) -> Self:
        """Read a stream id."""
        slots, rows = entry_id.split(b"-")
        return cls(int(slots), int(rows))


def join(parts: Sequence[Rows]) -> Rows:
    """Put rows end to end."""
    if len(parts) < 2:
        return parts[0] if parts else NO_ROWS
    return Rows(
        np.concatenate([part.slot for part in parts]),
        np.concatenate([part.u for part in parts]),
        np.concatenate([part.y for part in parts]),
        np.concatenate([part.stamps for part in parts]) if any(part.t is not None for part in parts) else None,
    )


def encode_rows(rows: Rows, rows_before: int) -> list[tuple[Position, bytes]]:
    """Make the entries that hold some rows: a byte of flags, then u, y, any stamps, and the slots if they jump."""
    entries, count = [], len(rows)
    for start in range(0, count, ENTRY_ROWS):
        part = rows if count <= ENTRY_ROWS else rows[start : start + ENTRY_ROWS]
        flags, columns = 0, [part.u, part.y]
        if part.t is not None:
            flags |= _HAS_STAMPS
            columns.append(part.t)
        data = b"".join([column.astype(_FLOAT, copy=False).tobytes() for column in columns])
        if part.has_gaps:
            flags |= _HAS_GAPS
            data += part.slot.astype("<i8", copy=False).tobytes()
        end = Position(int(part.slot[-1]) + 1, rows_before + start + len(part))
        entries.append((end, seal(bytes([flags]) + data, end.id)))
    return entries


Entry = tuple[bytes, list[bytes]]
"""An entry of a stream as the server gives it: its id, then its one field's name and value."""


def decode_rows(entries: Sequence[Entry], rows_before: int | None = None) -> Rows:
    """Read entries that follow each other, and that follow `rows_before` rows if that is given."""
    parts = []
    for entry_id, fields in entries:
        data, end = unseal(fields[-1], "sample log", entry_id), Position.parse(entry_id)
        stamped, gapped = bool(data[0] & _HAS_STAMPS), bool(data[0] & _HAS_GAPS)
        columns = np.frombuffer(bytearray(data[1:]), "<f8").reshape(2 + stamped + gapped, -1)
        count = columns.shape[1]
        if rows_before not in (None, end.rows - count):
            raise damaged("sample log")
        rows_before = end.rows
        slot = columns[-1].view("<i8") if gapped else np.arange(end.slots - count, end.slots, dtype=np.int64)
        parts.append(Rows(slot, columns[0], columns[1], columns[2] if stamped else None))
    return join(parts)
