"""Read several signals of one recording, each as a batch with no u."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..batch import Batch, Cells, ReadError
from ..phrases import listing
from .compression import GZIP_MAGIC, gunzip
from .files import open_table, read_file
from .options import ReadOptions
from .tables.cells import STAMPS, CellKind, Source
from .tables.column_names import COUNTER_NAME, fold, is_own_time_name, split_unit
from .tables.columns import gather
from .tables.layout import Layout
from .tables.long_form import TagError, find_long_form
from .tables.quality import quality_columns
from .tables.roles import Roles, find_roles
from .tables.signal_cells import SignalCells, parse_signals
from .tables.table import batch_of
from .tables.values import filled

MOST_CHANNELS = 1000
_BOOKKEEPING = re.compile(r"(?:.*[\W_])?(?:seq|soc|fracsec|stat|digitals?|(?:term|pmu)?[ _]?id(?:code)?|timecode)")
"""What phasor units send beside their measurements. A frame counter would pass for a sawtooth."""


class Channel(NamedTuple):
    """One signal of a recording."""

    name: str
    batch: Batch


def read_channels(data: bytes, options: ReadOptions, wanted: Sequence[str] = ()) -> tuple[list[Channel], list[str]]:
    """Return the signals that are wanted, or else every measured one, and notes on how the file was read.

    Raises:
        ReadError: as `read_file` does.
    """
    data = gunzip(data, options.max_bytes) if data.startswith(GZIP_MAGIC) else data
    options = replace(options, u="none", y=None, needs_u=False, y_alone=True, setpoint="none", manual="none", load=())
    source, layout = open_table(data, options)
    if find_long_form(layout, options):
        return _one_by_one(data, options, [(tag, tag) for tag in _limited(wanted or _tags_in(data, options))])
    places = _limited(wanted or [layout.choices[column] for column in _measured(layout, options, source.notes)])
    found = (find_roles(layout, replace(options, y=place), [] if n else source.notes) for n, place in enumerate(places))
    roles = list({each.y: each for each in found}.values())
    titles = layout.titles or layout.names
    names = [titles[each.y] or f"column {each.y + 1}" for each in roles]
    names = [name + f" #{each.y + 1}" * (names.count(name) > 1) for name, each in zip(names, roles, strict=True)]
    if len({each.t for each in roles}) > 1:
        return _one_by_one(data, options, [(n, layout.choices[each.y]) for n, each in zip(names, roles, strict=True)])
    batches = _side_by_side(source, layout, roles, options)
    return [*map(Channel, names, batches)], list(dict.fromkeys(source.notes))


def _limited(places: Sequence[str]) -> Sequence[str]:
    if len(places) > MOST_CHANNELS:
        raise ReadError(f"there are {len(places):,} channels; choose at most {MOST_CHANNELS:,} of them", option="y")
    return places


def _measured(layout: Layout, options: ReadOptions, notes: list[str]) -> list[int]:
    """The columns of numbers that are neither stamps nor bookkeeping."""
    kinds, names, flags = layout.kinds(), layout.names, quality_columns(layout)
    given = {fold(name) for name in (options.t, options.seq, options.run) if name}
    numeric = [
        column
        for column, name in enumerate(names)
        if CellKind.NUMBER in kinds[column]
        and not (kinds[column] & STAMPS or is_own_time_name(name) or column in flags)
        and not given & {fold(name), split_unit(name)[0], str(column + 1)}
    ]
    kept = [column for column in numeric if not _is_bookkeeping(names[column])]
    if left_out := [layout.label(column) for column in numeric if column not in kept]:
        notes.append(f"Left out {listing(left_out)}, which hold no measurement; {options.spell('y')} can name one.")
    if not kept:
        raise ReadError("there is no column of measured numbers to watch", option="y", columns=layout.choices)
    return kept


def _is_bookkeeping(name: str) -> bool:
    folded = split_unit(name)[0]
    is_counter = len(folded) > 1 and COUNTER_NAME.fullmatch(folded)  # I is a current
    return bool(is_counter or _BOOKKEEPING.fullmatch(folded) or "status" in folded)


def _side_by_side(source: Source, layout: Layout, roles: list[Roles], options: ReadOptions) -> list[Batch]:
    """Channels that share their rows, whose text and stamps are parsed only once."""
    columns = gather(source, layout, sorted({column for each in roles for column in each.needed}), options)
    first = batch_of(columns, source, layout, replace(roles[0], further={}), options)
    batches = [first]
    for each in roles[1:] if len(first) else ():
        signal = SignalCells(columns[each.y], None if each.quality_of_y is None else columns[each.quality_of_y])
        written = filled(signal.values)
        cells = None if first.t is None or written.all() else Cells(np.zeros_like(written), written, False)
        batches.append(replace(first, y=parse_signals({"y": signal}, [], options, source.notes)[0]["y"], cells=cells))
    return [replace(batch, notes=()) for batch in batches]


def _tags_in(data: bytes, options: ReadOptions) -> Sequence[str]:
    try:
        return [read_file(data, options).names["y"]]
    except TagError as error:
        return error.columns


def _one_by_one(data: bytes, options: ReadOptions, chosen: list[tuple[str, str]]) -> tuple[list[Channel], list[str]]:
    """Channels with stamps of their own, each given as its name and what chooses it."""
    batches = [read_file(data, replace(options, y=place)) for _, place in chosen]
    notes = list(dict.fromkeys(note for batch in batches for note in batch.notes))
    return [Channel(name, replace(batch, notes=())) for (name, _), batch in zip(chosen, batches, strict=True)], notes
