"""Write retained samples as CSV."""

import csv
import io
from collections.abc import Iterator

from ..timing.clock import Clock
from ..timing.rows import Rows

_CSV_ROWS = 1024


def to_csv(rows: Rows, clock: Clock) -> Iterator[bytes]:
    """Write rows so that the samples route takes them back bit for bit. A gap is a jump, and a null an empty cell.

    A load is headed "load:" and its name, so a spreadsheet never takes a name for a formula.
    """
    columns = dict(zip(rows.record.columns, rows.record.values.T, strict=True))
    if rows.all_stamped:
        columns = {"t": rows.stamps} | columns
    elif clock.numbering or rows.has_gaps:
        columns = {"seq": rows.slot + (clock.numbering.offset if clock.numbering else 0)} | columns
    header = io.StringIO()
    # Where commas are decimal marks, a spreadsheet parts cells at any semicolon outside quotation marks.
    is_plain = all(name.removeprefix("load:").isalnum() for name in columns)
    csv.writer(header, lineterminator="\n", quoting=csv.QUOTE_MINIMAL if is_plain else csv.QUOTE_ALL).writerow(columns)
    yield header.getvalue().encode()
    for start in range(0, len(rows), _CSV_ROWS):
        cells = [map(repr, column[start : start + _CSV_ROWS].tolist()) for column in columns.values()]
        yield "".join([",".join(row) + "\n" for row in zip(*cells, strict=True)]).replace("nan", "").encode()
