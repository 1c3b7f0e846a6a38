"""Turn pandas Series into the batch that the same rows would be as a file. Only the caller ever imports pandas."""

import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np

from ..errors import SampleError
from ..record import LOAD, PAIR, Record
from .batch import Batch, Cells, Floats, ReadError
from .further import at_moments
from .zones import across_clock_changes

Between = Literal["interpolate", "hold", "missing"]

_TICKS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
"""In a second."""
_FINE_STEP = 1e-4
"""Seconds since 1970 are exact only to a quarter of a microsecond, so finer stamps count from their own start."""
_MOST_RUNS = 1000
"""Each run is placed by itself."""
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")


class IndexSeconds(NamedTuple):
    """An index in seconds, as whole ones and the rest."""

    whole: Floats
    rest: Floats
    kind: Literal["dates with a zone", "dates without a zone", "durations"]

    def since(self, origin: float) -> Floats:
        """The seconds since a whole one."""
        return self.whole - origin + self.rest

    def equals(self, other: "IndexSeconds") -> bool:
        """Whether the two have the same stamps in the same order."""
        return np.array_equal(self.whole, other.whole) and np.array_equal(self.rest, other.rest)


def stamps_of(name: str, values: Any) -> IndexSeconds | None:
    """The stamps of a Series whose index holds dates or durations. None for anything else."""
    pandas = sys.modules.get("pandas")
    if pandas is None or not isinstance(values, pandas.Series) or not len(values):
        return None
    if (index := _as_times(pandas, values.index)) is None:
        return None
    if index.hasnans:
        raise SampleError(f"row {index.isna().argmax() + 1} of {name} has no stamp; drop it, or give it one")
    whole, rest = np.divmod(index.asi8, _TICKS[index.unit])
    seconds = whole.astype(np.float64), rest / _TICKS[index.unit]
    if isinstance(index, pandas.TimedeltaIndex):
        return IndexSeconds(*seconds, "durations")
    return IndexSeconds(*seconds, "dates without a zone" if index.tz is None else "dates with a zone")


def _as_times(pandas: Any, index: Any) -> Any:
    """`read_csv` leaves dates as text unless it is asked not to, and as objects where their offsets differ."""
    if isinstance(index, pandas.PeriodIndex):
        return index.to_timestamp()
    if index.dtype.kind == "m" or index.inferred_type == "timedelta":
        return pandas.TimedeltaIndex(index)
    if index.dtype.kind == "M":
        return pandas.DatetimeIndex(index)
    if index.inferred_type in ("datetime", "date") or (isinstance(index[0], str) and _ISO_DATE.match(index[0])):
        with suppress(ValueError):
            dates = pandas.to_datetime(index, utc=True, format="ISO8601")
            return dates if pandas.Timestamp(index[0]).tz else dates.tz_localize(None)
    return None


def batch_of(
    u: Any,
    y: Any,
    setpoint: Any = None,
    manual: Any = None,
    loads: Mapping[str, Any] | None = None,
    runs: Any = None,
    between: Between | None = None,
) -> Batch | None:
    """The signals with their stamps, or None if none has any. Those without share y's, or else the first there are.

    Raises:
        SampleError: for values that `Record.of` refuses, or stamps that can't be compared.
    """
    given = {"y": y, "u": u, "setpoint": setpoint, "manual": manual}
    given |= {f"{LOAD}{name}": one for name, one in (loads.items() if loads is not None and _maps(loads) else ())}
    named = (given | {"runs": runs}).items()
    stamps = {name: found for name, one in named if (found := stamps_of(name, one)) is not None}
    if not stamps:
        return None
    first, base = next(iter(stamps.items()))
    if odd := next((name for name, each in stamps.items() if each.kind != base.kind), None):
        raise SampleError(f"{first}'s index has {base.kind} and {odd}'s has {stamps[odd].kind}; give both the same")
    notes: list[str] = []
    times = dict(zip(stamps, _seconds(list(stamps.values()), notes), strict=True))
    t = times[first]
    if all(each.equals(base) for name, each in stamps.items() if name != "runs"):
        batch = _on_one_clock(Record.of(u, y, setpoint, manual, loads), t, first)
    else:
        signals = {name: one for name, one in given.items() if one is not None or name in PAIR}
        batch = _on_own_clocks({name: _readings(name, one, times.get(name, t)) for name, one in signals.items()})
    batch = replace(batch, between=between, notes=tuple(notes))
    return batch if runs is None else _in_runs(batch, runs, times.get("runs", t))


def _maps(loads: Any) -> bool:
    if not hasattr(loads, "items"):
        raise SampleError("loads must map each load's name to its values")
    return True


def _seconds(stamps: list[IndexSeconds], notes: list[str]) -> list[Floats]:
    base = stamps[0]
    is_fine = len(base.whole) > 1 and np.ptp(base.since(base.whole[0])) < _FINE_STEP * len(base.whole)
    times = [each.since(base.whole[0] if is_fine else 0) for each in stamps]
    is_wall_clock = base.kind == "dates without a zone" and not is_fine
    return across_clock_changes(times, notes, "tz_localize") if is_wall_clock else times


def _on_one_clock(record: Record, t: Floats, owner: str) -> Batch:
    """NaN in a frame is an empty cell in a file."""
    if len(record) != len(t):
        raise SampleError(f"y has {len(record)} values and {owner} has {len(t)}; give one for each y")
    has_u, has_y = ~np.isnan(record.u), ~np.isnan(record.y)
    return replace(Batch.of(record, t), cells=None if (has_u & has_y).all() else Cells(has_u, has_y, False))


def _readings(name: str, values: Any, t: Floats) -> tuple[Floats, Floats]:
    """One signal's stamps and checked values."""
    if name not in PAIR and np.ndim(values) == 0:
        values = [values] * len(t)
    if np.size(values) != len(t):
        raise SampleError(f"{name} has {np.size(values)} values for {len(t)} stamps; give it an index of its own")
    blank = np.zeros(len(t))
    own = {"loads": {name.removeprefix(LOAD): values}} if name.startswith(LOAD) else {name: values}
    column = Record.of(**{"u": blank, "y": blank} | own).column(name)
    assert column is not None
    return t, column


def _on_own_clocks(signals: dict[str, tuple[Floats, Floats]]) -> Batch:
    owner = np.repeat(np.arange(len(signals)), [len(t) for t, _ in signals.values()])
    values = np.concatenate([values for _, values in signals.values()])
    rows = {name: owner == number for number, name in enumerate(signals)}
    spread = {name: np.where(own, values, np.nan) for name, own in rows.items()}
    t = np.concatenate([t for t, _ in signals.values()])
    return Batch(spread.pop("u"), spread.pop("y"), t, cells=Cells(rows["u"], rows["y"], True), further=spread)


def _in_runs(batch: Batch, labels: Any, t: Floats) -> Batch:
    """Number the runs from 0. A missing label goes with the one before it."""
    assert batch.t is not None
    if np.shape(labels) != t.shape:
        raise SampleError(f"there are {len(t)} stamps and runs has shape {np.shape(labels)}; give one label for each")
    codes = sys.modules["pandas"].factorize(np.asarray(labels, dtype=object))[0]
    known, starts = np.flatnonzero(codes >= 0), np.zeros(len(t))
    starts[known[1:]] = np.diff(codes[known]) != 0
    if (runs := np.cumsum(starts))[-1] >= _MOST_RUNS:
        raise SampleError(f"runs changes {runs[-1]:,.0f} times; give fewer runs, each in one piece")
    if np.array_equal(t, batch.t):
        return replace(batch, runs=runs)
    if (np.diff(t) < 0).any():
        raise SampleError("the runs' stamps turn back, so all the signals need one index; put them in one frame")
    runs = np.nan_to_num(at_moments("runs", t, runs, batch.t, 0))
    return replace(batch, runs=runs).pick(np.argsort(runs, kind="stable"))


@contextmanager
def as_sample_errors() -> Iterator[None]:
    """Turn a refusal that is worded for a file into the library's."""
    try:
        yield
    except ReadError as error:
        problem, _, fix = str(error).partition("; ")
        if "turns back" in problem:
            fix = "call sort_index(), label each experiment in runs, or pass .to_numpy() to ignore the index"
        raise SampleError(f"{problem}; {fix}") from None
