"""Offer arrays of numbers as a table, so that u and y are chosen as in any other."""

from collections.abc import Iterator, Mapping
from itertools import islice

from ...batch import Floats
from ..tables.cells import ENOUGH_ROWS, Numbers, Row, Source
from ..tables.layout import Layout

MOST_ROWS = 50_000_000
"""Where the options set no limit. A few packed bytes may claim any number of rows."""
_AT_ONCE = 1024


def array_table(
    names: list[str],
    columns: list[Floats],
    notes: list[str],
    period: float | None = None,
    likely: Mapping[str, str] | None = None,
) -> tuple[Source, Layout]:
    """Return columns of one length as rows. `likely` names the columns that the format means for some roles."""

    def rows() -> Iterator[Row]:
        for start in range(0, len(columns[0]), _AT_ONCE):
            cells = [map(repr, column[start : start + _AT_ONCE].tolist()) for column in columns]
            yield from enumerate(map(list, zip(*cells, strict=True)), start + 1)

    source = Source(rows(), None, notes=notes, whole=lambda index: Numbers(columns[index]))
    head = list(islice(source.rows, ENOUGH_ROWS))
    return source, Layout(names, [""] * len(names), 0, head, period=period, likely=likely or {})
