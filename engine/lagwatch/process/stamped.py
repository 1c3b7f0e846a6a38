"""What a caller hands to the process model, put on an even grid where it comes as pandas Series with stamps."""

import sys
from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple, get_args

import numpy as np

from ..config import in_seconds
from ..errors import SampleError
from ..record import LOAD, Record
from ..timing.batch import Batch
from ..timing.further import at_moments
from ..timing.grid import regularize
from ..timing.holes import MOST_SLOTS, SAME_PERIOD, without_holes
from ..timing.series import Between, as_sample_errors, batch_of, stamps_of
from ..timing.spacing import usual_step
from . import usage
from .results import Process

Loads = Mapping[str, Any] | None


class Placed(NamedTuple):
    """A record with a sample in every slot, and sentences on how it got there."""

    record: Record
    period: Any
    runs: Any
    notes: tuple[str, ...] = ()


def placed(
    u: Any, y: Any, period: Any, setpoint: Any, manual: Any, loads: Loads, runs: Any, between: Between | None
) -> Placed:
    """The arguments of `fit_process`. Without stamps they are taken as they stand."""
    if between not in (None, *get_args(Between)):
        raise ValueError('between must be "interpolate", "hold", "missing" or None')
    period = in_seconds(period)
    is_number = isinstance(period, Real) and not isinstance(period, bool)
    if period is not None and not (is_number and 1e-15 <= period <= 1e12):
        raise ValueError("sample_period must be a number of seconds from 1e-15 to 1e12, a duration, or None")
    if (batch := batch_of(u, y, setpoint, manual, loads, runs, between)) is None:
        return Placed(Record.of(u, y, setpoint, manual, loads), period, runs)
    return _on_grid(batch, period)


def _on_grid(batch: Batch, period: float | None) -> Placed:
    with as_sample_errors():
        even, period = regularize(batch, period)
    first, record, runs = without_holes(even.numbers, even.record, even.runs)
    dropped = [f"The record is too long with its gaps, so it was fitted from sample {first:,} on."] * (first > 1)
    return Placed(record, period, runs, (*even.notes, *dropped))


def score(process: Process, u: Any, y: Any, loads: Loads) -> float:
    """See `Process.score`."""
    if (batch := batch_of(u, y, loads=loads)) is None:
        return usage.score(process, u, y, loads)
    found, fitted = _on_grid(batch, None), process.sample_period
    if found.period and fitted and found.period != fitted:
        if abs(found.period / fitted - 1) > SAME_PERIOD:
            raise SampleError(
                f"these samples are {found.period:.6g} s apart, and the model's {fitted:.6g} s; resample them to that"
            )
        found = _on_grid(batch, fitted)
    return usage.score(process, found.record.u, found.record.y, found.record.loads)


def simulate(process: Process, u: Any, loads: Loads) -> Any:
    """See `Process.simulate`."""
    if stamps_of("u", u) is None or process.sample_period is None or (batch := batch_of(u, u, loads=loads)) is None:
        return usage.simulate(process, u, loads)
    assert batch.t is not None
    period, own = process.sample_period, batch.t[: len(u)]
    t, at, steps = batch.t - own.min(), own - own.min(), np.diff(own)
    if (steps > 0).any() and (steps < 0).any():
        raise SampleError("u's stamps turn back; call sort_index(), or simulate one experiment at a time")
    if at.max() > MOST_SLOTS * period:
        raise SampleError(f"u spans over {MOST_SLOTS:,} of the model's samples; simulate a shorter stretch")
    grid = period * np.arange(np.ceil(at.max() / period) + 1)
    slack = min(period, usual_step(np.abs(steps)) if steps.any() else period) / 2  # a stamp goes to its nearest slot
    inputs = {}
    for name, values in {"u": batch.u, **batch.further}.items():
        rows = np.flatnonzero(~np.isnan(values))
        rows = rows[np.argsort(t[rows], kind="stable")]
        inputs[name] = at_moments(name, t[rows], values[rows], grid, slack)
    y = usage.simulate(process, inputs.pop("u"), {name.removeprefix(LOAD): one for name, one in inputs.items()})
    return sys.modules["pandas"].Series(np.interp(at, grid, y), u.index, name="model")
