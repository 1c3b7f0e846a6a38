"""Samples that the service has not acknowledged yet. Each keeps one number for good, which makes a retry safe."""

import operator
import time
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lagwatch.record import Record

from ..batch import MAX_MAGNITUDE, MAX_SEQ
from ..loop_modes import MODE_HINT, manual_of
from ..timing.rows import Rows, end_to_end

BATCH_SIZE = 5000

Values: TypeAlias = ArrayLike | Sequence[float | None] | None
Modes: TypeAlias = ArrayLike | Sequence[bool | str | None] | None
Loads: TypeAlias = Mapping[str, Values] | None


class Outbox:
    """A queue of samples for one session. A sample's `seq` is `origin` plus its slot.

    Attributes:
        origin: the `seq` of slot 0. None until it is known where the session's numbering stands.
        counts_itself: whether the numbers are the client's, and not the caller's.
        tried: the first slot that has never been in a request.
    """

    def __init__(self, session: str, seq: int | None, batch_size: int, max_delay: float) -> None:
        if not (operator.index(batch_size) >= 1 and max_delay >= 0):
            raise ValueError("batch_size must be 1 or more, and max_delay 0 or more")
        self.session = session
        self.origin = None if seq is None else operator.index(seq)
        self.counts_itself = seq is None
        self.batch_size = batch_size
        self.tried = 0
        self._max_delay = max_delay
        self._chunks: deque[Rows] = deque()
        self._length = 0
        self._next_slot = 0
        self._oldest = 0.0

    def __len__(self) -> int:
        return self._length

    @property
    def due(self) -> bool:
        """Whether a batch is full, or has waited long enough."""
        return len(self) >= self.batch_size or (len(self) > 0 and time.monotonic() - self._oldest >= self._max_delay)

    def add(self, record: Record, slots: NDArray[np.int64] | None = None) -> None:
        """Queue samples in the next slots, or in rising `slots`."""
        if slots is not None and len(slots) != len(record):
            raise ValueError(f"seq has {len(slots)} numbers for {len(record)} samples; give one, or one for each")
        if not len(record):
            return
        rows = Rows(self._next_slot + np.arange(len(record)) if slots is None else slots, record)
        if not self._length:
            self._oldest = time.monotonic()
        self._chunks.append(rows)
        self._length += len(rows)
        self._next_slot = int(rows.slot[-1]) + 1

    def skip(self, count: int) -> None:
        """Leave slots empty. The last goes as a missing sample, so that the gap is known even if nothing follows."""
        if not 0 <= operator.index(count) <= MAX_SEQ - self._next_slot:
            raise ValueError(f"can't skip {count} samples; give a count from 0 to 2^53")
        if count:
            self.add(record_of(None, None), np.array([self._next_slot + count - 1]))

    def peek(self) -> Rows:
        """Return the next batch."""
        parts, size = [], 0
        while self._chunks and size < self.batch_size:
            parts.append(self._chunks.popleft())
            size += len(parts[-1])
        self._chunks.appendleft(end_to_end(parts))
        return self._chunks[0][: self.batch_size]

    def drop(self, count: int) -> None:
        """Forget the batch that `peek` gave, now that it is acknowledged."""
        if len(rest := self._chunks.popleft()[count:]):
            self._chunks.appendleft(rest)
        self._length -= count


def filled(session: str, record: Record, seq: ArrayLike | None) -> Outbox:
    """Return an outbox with these samples, where `seq` numbers the first, or each one."""
    if seq is None:
        first, slots = None, None
    else:
        numbers = np.asarray(seq)
        if numbers.ndim > 1 or (numbers.size and (numbers.dtype.kind not in "iu" or abs(numbers).max() > MAX_SEQ)):
            raise ValueError("seq must be a whole number within 2^53, or one for each sample")
        numbers = numbers.astype(np.int64)
        first = int(numbers.flat[0]) if numbers.size else 0
        slots = numbers - first if numbers.ndim else None
        if slots is not None and (np.diff(slots) < 1).any():
            raise ValueError("seq must rise from each sample to the next")
    outbox = Outbox(session, first, BATCH_SIZE, 0)
    outbox.add(record, slots)
    return outbox


def record_of(u: Values, y: Values, setpoint: Values = None, manual: Modes = None, loads: Loads = None) -> Record:
    """Check a caller's samples. u may be None for all, and one value of a further signal stands for every sample."""
    outputs = _column("y", y)
    inputs = np.full(len(outputs), np.nan) if u is None else _column("u", u)
    if len(inputs) != len(outputs):
        raise ValueError(f"u has {len(inputs)} values and y has {len(outputs)}; give one y for each u")
    return Record.of(inputs, outputs, setpoint, _without_words(manual), loads)


def _without_words(manual: Any) -> Any:
    if isinstance(manual, str):
        if (flag := manual_of(manual)) is None:
            raise ValueError(f"manual holds {manual[:40]!r}; give {MODE_HINT}")
        return flag
    may_hold_words = np.ndim(manual) == 1 and np.asarray(manual).dtype.kind in "OU"
    return [_without_words(each) for each in manual] if may_hold_words else manual


def _column(name: str, values: Values) -> NDArray[np.float64]:
    """Return numbers as floats, with NaN for those that are None or masked."""
    column: np.ma.MaskedArray[Any, Any] = np.ma.asarray(values)
    column = column if column.ndim else column.reshape(1)
    if column.ndim != 1:
        raise ValueError(f"{name} has shape {column.shape}; give a number or a flat array")
    items = values if isinstance(values, list | tuple) else column.compressed() if column.dtype.kind == "O" else ()
    if column.dtype.kind not in "iufO" or any(isinstance(item, str | bytes | bool | np.bool_) for item in items):
        raise ValueError(f"{name} must hold numbers, with None or NaN for a missing one")
    try:
        floats: NDArray[np.float64] = np.ma.filled(column.astype(np.float64), np.nan)
    except (TypeError, OverflowError) as error:
        raise ValueError(f"{name} must hold numbers: {error}") from None
    if (wild := np.abs(floats) > MAX_MAGNITUDE).any():
        index = int(wild.argmax())
        raise ValueError(f"{name}[{index}] is {floats[index]}, beyond 1e30; give None for a missing value")
    return floats
