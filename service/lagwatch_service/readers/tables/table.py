"""Read delimited text or a workbook as a batch.

The steps are the same for both: a source yields rows of text cells, `layout` finds the top of the table, `roles`
chooses columns, `columns` gathers their cells, and `numeric` and `stamps` parse them.
"""

import numpy as np

from ...batch import Batch, ReadError
from ...phrases import listing
from ..options import ReadOptions
from ..text.delimited import text_source
from .cells import Source
from .columns import gather
from .layout import Layout, find_layout
from .numeric import find_decimal_mark, parse_seq, parse_values
from .roles import find_roles
from .stamps import holds_numbers, is_empty, parse_counted, parse_written

DEFAULTS = ReadOptions()
_ZIP_MAGIC = b"PK\x03\x04"
_OLE_MAGIC = b"\xd0\xcf\x11\xe0"


def read_table(data: bytes, options: ReadOptions = DEFAULTS) -> Batch:
    """Read a table of samples from delimited text or an xlsx workbook.

    >>> read_table(b"Zeit (ms);u;y\\n0;1,5;\\n20;2,5;0,25\\n").t.tolist()
    [0.0, 0.02]

    Raises:
        TooLarge: beyond `options.max_rows` or `options.max_bytes`.
        ReadError: for anything else that is malformed or ambiguous.
    """
    source = _open(data, options)
    return read_rows(source, find_layout(source, options), options)


def read_rows(source: Source, layout: Layout, options: ReadOptions) -> Batch:
    """Read the rows of a table whose top is known."""
    try:
        return _read(source, layout, options)
    except ReadError as error:
        error.columns = tuple(layout.choices)
        raise


def _open(data: bytes, options: ReadOptions) -> Source:
    if data.startswith(_ZIP_MAGIC):
        from ..workbooks.sheets import workbook_source

        return workbook_source(data, options)
    if data.startswith(_OLE_MAGIC):
        raise ReadError("this is an old xls workbook, or one with a password; save it as plain xlsx or CSV")
    return text_source(data, options)


def _read(source: Source, layout: Layout, options: ReadOptions) -> Batch:
    notes = source.notes
    roles = find_roles(layout, options, notes)
    columns = gather(source, layout, roles, options)
    if source.keyed and (unused := [layout.label(i) for i in range(len(layout.names)) if i not in columns]):
        notes.append(f"Ignored these keys: {listing(unused)}.")
    u, y = columns[roles.u], columns[roles.y]
    if not len(u):
        return Batch(np.empty(0), np.empty(0), notes=tuple(notes))

    def in_use(index: int | None) -> int | None:
        if index is not None and is_empty(columns[index]):
            notes.append(f"Column {layout.label(index)} is empty and was ignored.")
            return None
        return index

    units = {index: column.strip_unit() for index, column in columns.items()}
    notes += [f"Left out the unit after each value in column {layout.label(i)}." for i in units if units[i]]
    notes += [f"Column {column.label} has no values." for column in (u, y) if is_empty(column)]
    time, seq = in_use(roles.t), in_use(roles.seq)
    counted = time is not None and holds_numbers(columns[time])
    mark = find_decimal_mark([u, y, columns[time]] if time is not None and counted else [u, y], options)
    values = parse_values(u, mark, options, "u"), parse_values(y, mark, options, "y")
    if time is None:
        t = None
    elif time == 0 and layout.increment is not None:
        t = parse_seq(columns[time], mark, options).astype(np.float64) * layout.increment
    elif counted:
        t = parse_counted(columns[time], layout.names[time], units[time] or layout.units[time], mark, options, notes)
    else:
        t = parse_written(columns[time], None if roles.date is None else columns[roles.date], options, notes)
    return Batch(*values, t, None if seq is None else parse_seq(columns[seq], mark, options), tuple(notes))
