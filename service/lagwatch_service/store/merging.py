"""Merge a live sensor's many small entries into few large ones, which are far quicker to read and smaller to keep.

A stream takes new entries only at its end. So a commit writes its own rows together with those of the small entries
just before them, as one entry, and deletes those. A worker remembers them as the session's *tail*, and needn't read.
"""

from collections.abc import Sequence
from typing import NamedTuple

from ..timing.rows import Rows
from .entries import Entry, Position, decode_rows, encode_rows, row_count

_SMALL_ROWS = 32  # an entry costs as much to read as about this many rows
_MOST_ENTRIES = 63  # with the commit's own, a merged entry of single samples is no longer small
_MOST_BYTES = 8192  # that a worker holds for one session

Tail = tuple[Entry, ...]


class Appended(NamedTuple):
    """How rows go at the end of the stream."""

    entries: list[Entry]
    replaced: Tail
    """The entries to delete, since the new ones repeat their rows."""
    tail: Tail


def append(tail: Tail, rows: Rows, rows_before: int, closes: bool) -> Appended:
    """Encode rows, and merge the tail into them if it is long, or if the commit `closes` it with a checkpoint.

    A worker that rebuilds a session reads only the entries after the checkpoint, so no tail may reach back beyond one.
    """
    entries = encode_rows(rows, rows_before)
    if not entries:
        return Appended([], (), () if closes else tail)
    is_full = len(tail) >= _MOST_ENTRIES or len(tail) * len(entries[0][1][1]) > _MOST_BYTES
    if len(rows.slot) <= _SMALL_ROWS and not (closes or is_full):
        return Appended(entries, (), (*tail, *entries))
    if not tail:
        return Appended(entries, (), ())
    merged = decode_rows([*tail, entries[0]])
    return Appended([*encode_rows(merged, Position.parse(entries[0][0]).rows - len(merged)), *entries[1:]], tail, ())


def tail_of(entries: Sequence[Entry]) -> Tail:
    """The small entries at the end of some that follow each other."""
    latest = entries[-_MOST_ENTRIES:]
    small = next((count for count, one in enumerate(reversed(latest)) if row_count(one) > _SMALL_ROWS), len(latest))
    return tuple(latest[len(latest) - small :])
