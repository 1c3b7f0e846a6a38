"""Offer arrays of numbers as a table, so that u and y are chosen as in any other."""

from collections.abc import Iterator
from itertools import islice

from ...batch import Floats
from ..tables.cells import ENOUGH_ROWS, Row, Source
from ..tables.layout import Layout

_AT_ONCE = 1024


def array_table(names: list[str], columns: list[Floats], notes: list[str]) -> tuple[Source, Layout]:
    """Return columns of one length as rows."""

    def rows() -> Iterator[Row]:
        for start in range(0, len(columns[0]), _AT_ONCE):
            cells = [map(repr, column[start : start + _AT_ONCE].tolist()) for column in columns]
            yield from enumerate(map(list, zip(*cells, strict=True)), start + 1)

    source = Source(rows(), None, notes=notes)
    return source, Layout(names, [""] * len(names), 0, list(islice(source.rows, ENOUGH_ROWS)))
