"""Read delimited text or a workbook as a batch.

The steps are the same for both: a source yields rows of text cells, `layout` finds the top of the table, `roles` or
`long_form` chooses the signals, `columns` gathers their cells, and `signal_cells` and `stamps` parse them.
"""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lagwatch.record import PAIR

from ...batch import Batch, Cells, Floats, ReadError
from ...phrases import listing
from ..options import ReadOptions
from ..text.delimited import text_source
from .cells import Source
from .column_names import names_period
from .columns import Column, gather
from .further import RUN, SPARE
from .layout import Layout, find_layout
from .long_form import LongForm, TagError, find_long_form, split_by_tag
from .numeric import parse_seq
from .roles import Roles, find_roles
from .signal_cells import SignalCells, parse_further, parse_signals
from .stamps import Stamps, holds_numbers, is_empty, parse_stamps
from .values import filled

DEFAULTS = ReadOptions()
_FEWEST_UNDER_A_PERIOD, _LONGEST_PERIOD = 3, 1e6
"""Fewer rows may share one stamp, and a larger number is a date."""
_ZIP_MAGIC = b"PK\x03\x04"
_OLE_MAGIC = b"\xd0\xcf\x11\xe0"


class _Series(NamedTuple):
    """A signal with stamps of its own. One that no option named may be left out."""

    signal: SignalCells
    stamps: Stamps
    is_given: bool


def read_table(data: bytes, options: ReadOptions = DEFAULTS) -> Batch:
    """Read a table of samples from delimited text or an xlsx workbook.

    >>> read_table(b"Zeit (ms);u;y\\n0;1,5;\\n20;2,5;0,25\\n").t.tolist()
    [0.0, 0.02]

    Raises:
        TooLarge: beyond `options.max_rows` or `options.max_bytes`.
        ReadError: for anything else that is malformed or ambiguous.
    """
    source = open_source(data, options)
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


def open_source(data: bytes, options: ReadOptions) -> Source:
    """The rows of delimited text or of a workbook."""
    if data.startswith(_ZIP_MAGIC):
        from ..workbooks.sheets import workbook_source

        return workbook_source(data, options)
    if data.startswith(_OLE_MAGIC):
        raise ReadError("this is an old xls workbook, or one with a password; save it as plain xlsx or CSV")
    return text_source(data, options)


def _read_pairs(source: Source, layout: Layout, roles: Roles, options: ReadOptions) -> Batch:
    """Read a table in which u and y share their rows."""
    return batch_of(gather(source, layout, roles.needed, options, wanted=roles.wanted), source, layout, roles, options)


def batch_of(columns: dict[int, Column], source: Source, layout: Layout, roles: Roles, options: ReadOptions) -> Batch:
    """Parse the gathered columns of such a table."""
    notes = source.notes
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
    values, mark = parse_signals(signals, stamps, options, notes)
    t: Floats | None = None
    period = layout.period
    if time == 0 and layout.increment is not None:
        t = parse_seq(columns[time], mark, options).astype(np.float64) * layout.increment
    elif stamps and (period := _period_in(stamps[0], mark, options, notes)) is None:
        t = parse_stamps(stamps, mark, options, notes)[0]
    has_blanks = t is not None and not all(flags.all() for flags in written.values())
    batch = Batch(
        values.get("u", np.full(len(values["y"]), np.nan)),
        *(values["y"], t, None if seq is None else parse_seq(columns[seq], mark, options)),
        cells=Cells(written.get("u", np.zeros_like(written["y"])), written["y"], False) if has_blanks else None,
        between=options.between,
        has_u="u" in values,
        period=period,
        names=_names(layout, roles),
    )
    further = {}
    for role, (place, is_given) in roles.further.items():
        signal = _signal(columns, place, roles.quality_of.get(role))
        if (found := parse_further(role, signal, t, mark, options, notes, is_given=is_given)) is not None:
            further[role] = found
    return _with_further(batch, further, notes)


def _period_in(stamps: Stamps, mark: str, options: ReadOptions, notes: list[str]) -> float | None:
    """The period, if a column that passes for stamps holds only that: in its first row, or in every one."""
    column = stamps.column
    if len(column) < _FEWEST_UNDER_A_PERIOD or not names_period(stamps.name) or not holds_numbers(column):
        return None
    first = column.cell(0)
    if column.cell(1).strip() not in ("", first) or any(cell.strip() and cell != first for cell in column.cells()):
        return None
    alone = stamps._replace(column=column.take(np.zeros(1, np.int64)))
    period = float(parse_stamps([alone], mark, options, [])[0][0])
    if not 0 < period <= _LONGEST_PERIOD:
        return None
    notes.append(f"Column {column.label} holds one value, which was taken as the sample period: {period:.6g} s.")
    return period


def _names(layout: Layout, roles: Roles) -> dict[str, str]:
    named = {"u": roles.u, "y": roles.y}.items()
    return {role: layout.names[index] for role, index in named if index is not None and layout.names[index]}


def _read_two_clocks(source: Source, layout: Layout, roles: Roles, options: ReadOptions) -> Batch:
    """Read a table with a column of stamps for each signal. One signal may end before the other."""
    columns = gather(source, layout, roles.needed, options, wanted=roles.wanted, ragged=True)
    places = {"u": (roles.u, roles.t_of_u, roles.quality_of_u), "y": (roles.y, roles.t, roles.quality_of_y)}
    places |= {
        role: (one.place, roles.stamps_of[role], roles.quality_of.get(role)) for role, one in roles.further.items()
    }
    series = {}
    for role, (value, time, quality) in places.items():
        assert value is not None
        assert time is not None
        is_given = role not in roles.further or roles.further[role].is_given
        rows = np.flatnonzero(filled(columns[value]))
        if is_given and (role == RUN or not len(rows)):
            problem = "has stamps of its own, so it can't label runs" if len(rows) else "has no values"
            raise ReadError(f"column {layout.label(value)} {problem}; choose another", option=role.partition(":")[0])
        if len(rows) and role != RUN:
            own = {index: columns[index].take(rows) for index in (value, time, quality) if index is not None}
            stamps = _stamps(own, layout, time, None, source.notes)
            series[role] = _Series(_signal(own, value, quality), stamps, is_given)
    return replace(_apart(series, options, source.notes), names=_names(layout, roles))


def _read_long(source: Source, layout: Layout, form: LongForm, options: ReadOptions) -> Batch:
    chosen, series = split_by_tag(source, layout, form, options), {}
    for role, (_, is_given, columns) in chosen.items():
        stamps = _stamps(columns, layout, form.t, form.date, source.notes)
        series[role] = _Series(_signal(columns, form.value, form.quality), stamps, is_given)
    names = {role: chosen[role].name for role in PAIR if role in chosen}
    return replace(_apart(series, options, source.notes), names=names)


def _apart(series: dict[str, _Series], options: ReadOptions, notes: list[str]) -> Batch:
    """Return the readings of u, then those of y, and then those of each other signal, each in a row of its own."""
    pair = {role: one for role, one in series.items() if role in PAIR}
    stamps = [one.stamps for one in pair.values()]
    values, mark = parse_signals({role: one.signal for role, one in pair.items()}, stamps, options, notes)
    times = dict(zip(pair, parse_stamps(stamps, mark, options, notes), strict=True))
    for role, (signal, own, is_given) in series.items():
        with suppress(*() if is_given else (ReadError,)):
            if role not in PAIR:
                # Beside y's stamps, its own get the same order of dates and the same unit.
                t = parse_stamps([*stamps, own], mark, options, [])[-1]
                if (found := parse_further(role, signal, None, mark, options, notes, is_given=is_given)) is not None:
                    times[role], values[role] = t, found
    owner = np.repeat(np.arange(len(values)), [len(each) for each in values.values()])
    rows = {role: owner == number for number, role in enumerate(values)}
    spread = {role: np.full(len(owner), np.nan) for role in ("u", *values)}
    for role, each in values.items():
        spread[role][rows[role]] = each
    batch = Batch(
        *(spread.pop("u"), spread.pop("y"), np.concatenate(list(times.values()))),
        cells=Cells(rows.get("u", np.zeros(len(owner), bool)), rows["y"], True),
        between=options.between,
        has_u="u" in values,
    )
    return _with_further(batch, spread, list(dict.fromkeys(notes)))


def _with_further(batch: Batch, columns: dict[str, Floats], notes: list[str]) -> Batch:
    runs = columns.pop(RUN, None)
    spare = {role.removeprefix(SPARE): columns.pop(role) for role in list(columns) if role.startswith(SPARE)}
    return replace(batch, further=columns, runs=runs, spare=spare, notes=tuple(notes))


def _signal(columns: dict[int, Column], value: int, quality: int | None) -> SignalCells:
    return SignalCells(columns[value], None if quality is None else columns[quality])


def _stamps(columns: dict[int, Column], layout: Layout, time: int, date: int | None, notes: list[str]) -> Stamps:
    if unit := columns[time].strip_unit():
        notes.append(f"Left out the unit after each value in column {layout.label(time)}.")
    return Stamps(
        columns[time], None if date is None else columns[date], layout.names[time], unit or layout.units[time]
    )
