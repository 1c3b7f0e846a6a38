"""The entries of a session's stream of samples, and the checksum that seals every stored value.

An entry has one field. Its name is a JSON list of the columns: a record's, then "t" if stamps placed the rows, then
"slot" if the slots jump. Its value is the table, row by row, in little-endian 64-bit numbers. The server keeps a name
once for a run of entries that share it.

In format 1 the field is named "r", and holds a byte of flags and then u, y, any stamps and any slots, each as a whole.
"""

import zlib
from collections.abc import Sequence
from functools import lru_cache
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple, Self

import numpy as np
from pydantic_core import from_json, to_json

from lagwatch.record import PAIR, Record

from ..problems import damaged
from ..timing.rows import Rows, end_to_end

ENTRY_ROWS = 4096
"""The most rows in one entry."""

_STAMP, _SLOT = "t", "slot"
_FORMAT_1_FIELD = b"r"
_FORMAT_1_COLUMNS = (PAIR, (*PAIR, _STAMP), (*PAIR, _SLOT), (*PAIR, _STAMP, _SLOT))


def seal(data: bytes, place: bytes = b"") -> bytes:
    """Add a checksum of the data and of the place where they belong."""
    return data + b"%08x" % zlib.crc32(data, zlib.crc32(place))


def unseal(sealed: bytes | None, part: str, place: bytes = b"") -> bytes:
    """Return sealed data, or raise the problem of a damaged `part`."""
    if sealed is None or sealed[-8:] != b"%08x" % zlib.crc32(data := sealed[:-8], zlib.crc32(place)):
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


Entry = tuple[bytes, list[bytes]]
"""An entry of a stream as the server gives it: its id, then its one field's name and value."""


def encode_rows(rows: Rows, rows_before: int) -> list[Entry]:
    """Make the entries that hold some rows."""
    count = len(rows.slot)
    if count > ENTRY_ROWS:
        starts = range(0, count, ENTRY_ROWS)
        return [encode_rows(rows[at : at + ENTRY_ROWS], rows_before + at)[0] for at in starts]
    if not count:
        return []
    names, tables = rows.record.columns, [rows.record.values]
    if rows.t is not None:
        names += (_STAMP,)
        tables.append(rows.t[:, None])
    if rows.has_gaps:
        names += (_SLOT,)
        tables.append(rows.slot.view(np.float64)[:, None])
    table = np.concatenate(tables, axis=1) if len(tables) > 1 else tables[0]
    entry_id, field = b"%d-%d" % (rows.slot.item(-1) + 1, rows_before + count), _field_for(names)
    return [(entry_id, [field, seal(table.astype("<f8", copy=False).tobytes(), entry_id + field)])]


@lru_cache(1024)
def _field_for(names: tuple[str, ...]) -> bytes:
    return to_json(names)


@lru_cache(1024)
def _names_in(field: bytes) -> tuple[str, ...]:
    return tuple(from_json(field))


def row_count(entry: Entry) -> int:
    """How many rows an entry holds."""
    names, data = _opened(entry)
    return len(data) // (8 * len(names))


def _opened(entry: Entry) -> tuple[tuple[str, ...], bytes]:
    """An entry's columns, and its table row by row."""
    entry_id, (field, *_, sealed) = entry
    if field != _FORMAT_1_FIELD:
        data = unseal(sealed, "sample log", entry_id + field)
        return _names_in(field), data
    data = unseal(sealed, "sample log", entry_id)
    names, data = _FORMAT_1_COLUMNS[data[0] & 3], data[1:]
    is_one_row = len(data) == 8 * len(names)
    return names, data if is_one_row else np.frombuffer(data, "<i8").reshape(len(names), -1).T.tobytes()


def decode_rows(entries: Sequence[Entry], rows_before: int | None = None) -> Rows:
    """Read entries that follow each other. Given `rows_before`, return just the rows after so many.

    An entry may repeat rows from before it, since it may have been merged from entries that were read already.
    """
    pieces = []
    for entry in entries:
        (names, data), (slots, _, rows) = _opened(entry), entry[0].partition(b"-")
        size, end = 8 * len(names), int(rows)
        count = len(data) // size if rows_before is None else end - rows_before
        if not 0 < count * size <= len(data):
            raise damaged("sample log")
        pieces.append((names, data[-count * size :], count, int(slots)))
        rows_before = end
    return end_to_end([_as_rows(names, list(alike)) for names, alike in groupby(pieces, itemgetter(0))])


def _as_rows(names: tuple[str, ...], pieces: list[tuple[tuple[str, ...], bytes, int, int]]) -> Rows:
    _, tables, counts, ends = zip(*pieces, strict=True)
    table = np.frombuffer(bytearray().join(tables), "<f8").reshape(-1, len(names))
    if names[-1] == _SLOT:
        slot = table[:, -1].view("<i8").astype(np.int64)
    else:
        slot = np.arange(len(table)) + np.repeat(ends - np.cumsum(counts), counts)
    t = table[:, names.index(_STAMP)].copy() if _STAMP in names else None
    width = len(names) - (_STAMP in names) - (_SLOT in names)
    return Rows(slot, Record(names[:width], np.ascontiguousarray(table[:, :width])), t)
