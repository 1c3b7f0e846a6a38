"""Read delimited text or a workbook as a batch.

The steps are the same for both: a source yields rows of text cells, `layout` finds the top of the table, `roles` or
`long_form` chooses the signals, `columns` gathers their cells, and `values`, `numeric` and `stamps` parse them.
"""

from dataclasses import astuple
from typing import NamedTuple

import numpy as np

from ...batch import MAX_MAGNITUDE, Batch, Cells, Floats, ReadError
from ...phrases import listing, plural
from ..options import ReadOptions
from ..text.delimited import text_source
from .cells import Source
from .columns import Column, gather
from .layout import Layout, find_layout
from .long_form import LongForm, TagError, find_long_form, split_by_tag
from .numeric import find_decimal_mark, parse_seq, parse_values
from .quality import flagged
from .roles import Roles, find_roles
from .stamps import Stamps, holds_numbers, is_empty, parse_stamps
from .values import filled, replace_words, strip_units, without_given

DEFAULTS = ReadOptions()
_ZIP_MAGIC = b"PK\x03\x04"
_OLE_MAGIC = b"\xd0\xcf\x11\xe0"


class _Signal(NamedTuple):
    """The cells of u or of y."""

    values: Column
    quality: Column | None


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
        if form := find_long_form(layout, options):
            return _read_long(source, layout, form, options)
        roles = find_roles(layout, options, source.notes)
        return (_read_pairs if roles.t_of_u is None else _read_two_clocks)(source, layout, roles, options)
    except ReadError as error:
        if not isinstance(error, TagError):
            error.columns = tuple(layout.choices)
        raise


def _open(data: bytes, options: ReadOptions) -> Source:
    if data.startswith(_ZIP_MAGIC):
        from ..workbooks.sheets import workbook_source

        return workbook_source(data, options)
    if data.startswith(_OLE_MAGIC):
        raise ReadError("this is an old xls workbook, or one with a password; save it as plain xlsx or CSV")
    return text_source(data, options)


def _read_pairs(source: Source, layout: Layout, roles: Roles, options: ReadOptions) -> Batch:
    """Read a table in which u and y share their rows."""
    notes = source.notes
    columns = gather(source, layout, [index for index in astuple(roles) if index is not None], options)
    if source.keyed and (unused := [layout.label(i) for i in range(len(layout.names)) if i not in columns]):
        notes.append(f"Ignored these keys: {listing(unused)}.")
    if not len(columns[roles.y]):
        return Batch(np.empty(0), np.empty(0), notes=tuple(notes))

    def in_use(index: int | None) -> int | None:
        if index is not None and is_empty(columns[index]):
            notes.append(f"Column {layout.label(index)} is empty and was ignored.")
            return None
        return index

    signals = {"y": _signal(columns, roles.y, roles.quality_of_y)}
    if roles.u is not None:
        signals = {"u": _signal(columns, roles.u, roles.quality_of_u)} | signals
    written = {role: filled(signal.values) for role, signal in signals.items()}
    time, seq = in_use(roles.t), in_use(roles.seq)
    stamps = [] if time is None else [_stamps(columns, layout, time, roles.date, notes)]
    values, mark = _parse(signals, stamps, options, notes)
    t: Floats | None
    if time == 0 and layout.increment is not None:
        t = parse_seq(columns[time], mark, options).astype(np.float64) * layout.increment
    else:
        t = parse_stamps(stamps, mark, options, notes)[0] if stamps else None
    has_blanks = t is not None and not all(flags.all() for flags in written.values())
    return Batch(
        values.get("u", np.full(len(values["y"]), np.nan)),
        *(values["y"], t, None if seq is None else parse_seq(columns[seq], mark, options), tuple(notes)),
        cells=Cells(written.get("u", np.zeros_like(written["y"])), written["y"], False) if has_blanks else None,
        between=options.between,
        has_u="u" in values,
    )


def _read_two_clocks(source: Source, layout: Layout, roles: Roles, options: ReadOptions) -> Batch:
    """Read a table with a column of stamps for each signal. One signal may end before the other."""
    notes, signals, stamps = source.notes, {}, []
    columns = gather(source, layout, [index for index in astuple(roles) if index is not None], options, ragged=True)
    places = ("u", roles.u, roles.t_of_u, roles.quality_of_u), ("y", roles.y, roles.t, roles.quality_of_y)
    for role, value, time, quality in places:
        assert value is not None
        assert time is not None
        rows = np.flatnonzero(filled(columns[value]))
        if not len(rows):
            raise ReadError(f"column {layout.label(value)} has no values; choose another", option=role)
        own = {index: columns[index].take(rows) for index in (value, time, quality) if index is not None}
        signals[role] = _signal(own, value, quality)
        stamps.append(_stamps(own, layout, time, None, notes))
    return _apart(signals, stamps, options, notes)


def _read_long(source: Source, layout: Layout, form: LongForm, options: ReadOptions) -> Batch:
    chosen = split_by_tag(source, layout, form, options)
    signals = {role: _signal(columns, form.value, form.quality) for role, columns in chosen.items()}
    stamps = [_stamps(columns, layout, form.t, form.date, source.notes) for columns in chosen.values()]
    return _apart(signals, stamps, options, source.notes)


def _apart(signals: dict[str, _Signal], stamps: list[Stamps], options: ReadOptions, notes: list[str]) -> Batch:
    """Return the readings of u and then those of y, each in a row of its own."""
    values, mark = _parse(signals, stamps, options, notes)
    times = dict(zip(signals, parse_stamps(stamps, mark, options, notes), strict=True))
    u, y = values.get("u", np.empty(0)), values["y"]
    is_y = np.arange(len(u) + len(y)) >= len(u)
    both = np.concatenate((u, y))
    return Batch(
        *(np.where(is_y, np.nan, both), np.where(is_y, both, np.nan)),
        np.concatenate((times.get("u", np.empty(0)), times["y"])),
        notes=tuple(dict.fromkeys(notes)),
        cells=Cells(~is_y, is_y, True),
        between=options.between,
        has_u="u" in values,
    )


def _signal(columns: dict[int, Column], value: int, quality: int | None) -> _Signal:
    return _Signal(columns[value], None if quality is None else columns[quality])


def _stamps(columns: dict[int, Column], layout: Layout, time: int, date: int | None, notes: list[str]) -> Stamps:
    if unit := columns[time].strip_unit():
        notes.append(f"Left out the unit after each value in column {layout.label(time)}.")
    return Stamps(
        columns[time], None if date is None else columns[date], layout.names[time], unit or layout.units[time]
    )


def _parse(
    signals: dict[str, _Signal], stamps: list[Stamps], options: ReadOptions, notes: list[str]
) -> tuple[dict[str, Floats], str]:
    """Return each signal's numbers, and the table's decimal mark."""
    factors = {}
    for role, (column, quality) in signals.items():
        if quality is not None and (bad := flagged(quality)).any():
            column.blank(bad)  # whatever stands there
            fix = f"{options.spell('quality', 'ignore')} uses them"
            notes.append(
                f"Took {plural(int(bad.sum()), 'value')} of {column.label} as missing, by their quality; {fix}."
            )
        replace_words(column, options, notes)
        factors[role] = strip_units(column, notes)
        if is_empty(column):
            notes.append(f"Column {column.label} has no values.")
    counted = [each.column for each in stamps if holds_numbers(each.column)]
    mark = find_decimal_mark([*(signal.values for signal in signals.values()), *counted], options)
    values = {}
    for role, (column, _) in signals.items():
        numbers = without_given(parse_values(column, mark, options, role), column, options, notes)
        values[role] = numbers if (factor := factors[role]) is None else numbers * factor
        if (beyond := np.abs(values[role]) > MAX_MAGNITUDE).any():
            raise column.refuse(int(beyond.argmax()), f"is over {MAX_MAGNITUDE:g} in magnitude; correct it")
    return values, mark
