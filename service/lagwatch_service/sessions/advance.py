"""Give rows to an identifier."""

from functools import lru_cache
from itertools import pairwise

import numpy as np

from lagwatch import Config, Event, Identifier, Trace
from lagwatch.record import LOAD, Record

from ..timing.rows import Rows

_PIECE_ROWS = 8192  # the engine holds the GIL while it turns a trace into lists
_INLINE_MICROSECONDS = 1500
_INLINE_PROCESS_ROWS = 500  # with no taps; a fit is another matter
_INLINE_LENGTH = 192  # beyond this, one sample that happens to cause a refresh takes too long


def is_quick(config: Config, samples: int) -> bool:
    """Tell whether an update is so short that a thread would cost more than it spares the event loop."""
    if config.method == "process":
        return samples <= _INLINE_PROCESS_ROWS
    cost = samples * (3 + 10 * (config.max_length / 128) ** 2)
    return config.max_length <= _INLINE_LENGTH and cost <= _INLINE_MICROSECONDS


def may_fit(identifier: Identifier, rows: Rows, slots: int) -> bool:
    """Tell whether giving rows to an identifier whose clock stands at `slots` may make it fit the process model."""
    if not len(rows.slot):
        return False
    span = rows.slot.item(-1) + 1 - slots
    return identifier.may_fit(rows.record if span == len(rows.slot) else span)


def declared(record: Record, config: Config) -> Record:
    """Leave out the loads that were stored before a reset took them out of the settings."""
    if len(record.columns) == 2:
        return record
    return record.with_columns(_declared_among(record.columns, tuple(config.loads)))


@lru_cache(1024)
def _declared_among(columns: tuple[str, ...], loads: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(name for name in columns if not name.startswith(LOAD) or name.removeprefix(LOAD) in loads)


def advance(identifier: Identifier, rows: Rows, slots: int, traced: bool = False) -> tuple[list[Event], Trace | None]:
    """Give rows to an identifier whose clock stands at `slots`, with the gaps before and between them."""
    count, record = len(rows.slot), declared(rows.record, identifier.config)
    if 0 < count <= _PIECE_ROWS and not traced and rows.slot.item(-1) == slots + count - 1:  # as from most sensors
        return identifier.take(record), None
    events: list[Event] = []
    trace = Trace(sample=[], d=[], m=[], snr_db=[]) if traced else None
    jumps = (np.flatnonzero(np.diff(rows.slot) > 1) + 1).tolist() if rows.has_gaps else ()
    for start, stop in pairwise(sorted({*range(0, count, _PIECE_ROWS), *jumps, count})):
        first = int(rows.slot[start])
        if first > slots:
            events += identifier.skip(first - slots)
        slots = first + stop - start
        if trace is None:
            events += identifier.take(record[start:stop])
        else:
            found, part = identifier.take_traced(record[start:stop])
            events += found
            for column in Trace.model_fields:
                trace[column].extend(part[column])
    return events, trace
