"""Feed rows to an identifier."""

from itertools import pairwise

import numpy as np

from lagwatch import Config, Event, Identifier, Trace

from ..timing.rows import Rows

_PIECE_ROWS = 8192  # the engine holds the GIL while it turns a trace into lists
_INLINE_MICROSECONDS = 1500
_INLINE_LENGTH = 192  # beyond this, one sample that happens to cause a refresh takes too long


def is_quick(config: Config, samples: int) -> bool:
    """Tell whether an update is so short that a thread would cost more than it spares the event loop."""
    cost = samples * (3 + 10 * (config.max_length / 128) ** 2)
    return config.max_length <= _INLINE_LENGTH and cost <= _INLINE_MICROSECONDS


def advance(identifier: Identifier, rows: Rows, slots: int, traced: bool = False) -> tuple[list[Event], Trace | None]:
    """Give rows to an identifier whose clock stands at `slots`, with the gaps before and between them."""
    if len(rows) == 1 and not traced and rows.slot.item() == slots:  # as from most live sensors
        return identifier.update(rows.u.item(), rows.y.item()), None
    events: list[Event] = []
    trace = Trace(sample=[], d=[], m=[], snr_db=[]) if traced else None
    jumps = (np.flatnonzero(np.diff(rows.slot) > 1) + 1).tolist() if rows.has_gaps else ()
    for start, stop in pairwise(sorted({*range(0, len(rows), _PIECE_ROWS), *jumps, len(rows)})):
        first = int(rows.slot[start])
        if first > slots:
            events += identifier.skip(first - slots)
        slots = first + stop - start
        u, y = rows.u[start:stop], rows.y[start:stop]
        if trace is None:
            events += identifier.update(u, y)
        else:
            found, part = identifier.update_traced(u, y)
            events += found
            for column in Trace.model_fields:
                trace[column].extend(part[column])
    return events, trace
