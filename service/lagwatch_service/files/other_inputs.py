"""Try the columns that nobody named as loads.

An input that was left out, and that follows u, bends the gain and leaves no trace in the errors. Only another column
can reveal it. Most other columns are no inputs, though, but further answers to u or copies of y, and those would
explain y too. So a column counts only if it moves by itself, and y follows those moves with a lag.
"""

import shlex
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple
from urllib.parse import urlencode

import numpy as np
import scipy  # which imports its filters when they are first used

from lagwatch import Config, Process, ProcessPlot, StatusWarning
from lagwatch.process.results import Load
from lagwatch.record import LOAD, MAX_LOADS
from lagwatch.timing.grid import regularize

from ..batch import Batch, Floats, ReadError
from ..phrases import quote
from .process_fit import plot_of_batch

OTHER_INPUT = "other_input"
_BLOCKS, _FEWEST_BLOCKS = 1000, 60
"""Columns are screened in at most so many block means, and need five for each term of the screen."""
_LAGS = (0.5, 1, 2, 4, 8, 16, 32, 64, 128, 256, 1024)
"""Time constants, in blocks, whose responses together can mimic any smooth answer to a signal."""
_OWN_SHARE = 0.03
"""A column with less of its own than this, once its answer to u is taken out, is only such an answer."""
_TOGETHER, _COPY = 0.9, 1e-3
"""But one that correlates so with u moves with it at once, as a ratio does. Under the second share it is u's copy."""
_PASSED_ON = 0.25
"""Where a column leaves u under this share of its gain, it passes u on, as a valve's position does."""
_PROMPT = 0.05
"""A column that y follows within this share of the plant's own response time is another reading of y."""
_ROUNDS = 3
_BETTER = 0.5
"""Loads count only if they leave at most this share of what the model didn't explain without them."""
_OTHER_GAIN = 0.15
"""A gain that moves by this share, and by two errors, is another answer."""


Spelling = Callable[[list[str]], str]
"""Writes the options that take some columns as loads."""


class OtherInput(NamedTuple):
    """The spare columns that move y, and what to say of them."""

    names: list[str]
    warning: StatusWarning


def as_flags(names: list[str]) -> str:
    """For a shell."""
    return " ".join(f"--load {shlex.quote(name)}" for name in names)


def as_query(names: list[str]) -> str:
    """For a URL."""
    return "?" + urlencode({"load": names}, doseq=True)


def with_other_inputs(
    plot: ProcessPlot, read: Batch, config: Config, u_before: float | None, spell: Spelling
) -> ProcessPlot:
    """Add a warning if one of the file's spare columns changes the answer, or gives one."""
    if (found := other_input(plot.process, read, config, u_before, spell)) is None:
        return plot
    if not (warning := found.warning).blocking:
        warned = plot.process.model_copy(update={"warnings": [*plot.process.warnings, warning]})
        return plot.model_copy(update={"process": warned})
    return plot.model_copy(update={"process": plot.process.with_refusal(warning), "responses": [], "present": None})


def other_input(
    alone: Process, read: Batch, config: Config, u_before: float | None, spell: Spelling
) -> OtherInput | None:
    """Try the spare columns of a file as it was read, whose model without them is `alone`."""
    room = MAX_LOADS - sum(name.startswith(LOAD) for name in read.further)
    try:
        names = _worth_trying(read, config)[:room] if room and read.spare else []
        for _ in range(_ROUNDS):
            if not names:
                return None
            fuller = plot_of_batch(config, _with_loads(read, config, names), u_before).process
            used = [load for load in fuller.loads if load.used and load.name in names]
            names = [load.name for load in used if not _is_prompt(load, fuller)]
            if len(names) == len(used):
                return _warning(alone, fuller, used, spell)
    except ReadError:  # the spare columns are no reason to fail
        pass
    return None


def _warning(alone: Process, fuller: Process, used: list[Load], spell: Spelling) -> OtherInput | None:
    are_alike = fuller.grade == "none" and fuller.warnings[0].code == "inputs_move_together"
    names = [load.name for load in used if load.grade != "none" or are_alike]
    if not names or (fuller.grade == "none" and not are_alike):
        return None
    one, is_better = len(names) == 1, 1 - fuller.fit < _BETTER * (1 - alone.fit)
    columns = f"The column{'' if one else 's'} {', '.join(map(quote, names))} also move{'s' * one} y"
    advice, is_blocking = f"Add {spell(names)}", True
    if alone.grade == "none":
        detail = None if are_alike else f"{columns}. {advice}, and there is a model."
    elif is_better and _gains_differ(alone, fuller):
        then = "and move each input on its own" if are_alike else f"which gives {fuller.gain:.3g}"
        detail = f"{columns}, and u's gain of {alone.gain:.3g} takes in that effect. {advice}, {then}."
    elif is_better and not are_alike and abs(fuller.gain) > _PASSED_ON * abs(alone.gain):
        detail, is_blocking = f"{columns}. {advice} for a closer fit, and feedforward.", False
    else:
        detail = None
    return OtherInput(names, StatusWarning(code=OTHER_INPUT, blocking=is_blocking, detail=detail)) if detail else None


def _gains_differ(alone: Process, fuller: Process) -> bool:
    if alone.integrators != fuller.integrators:
        return True
    allowed = max(_OTHER_GAIN * abs(fuller.gain), 2 * float(np.hypot(alone.gain_std, fuller.gain_std)))
    return abs(alone.gain - fuller.gain) > allowed and abs(fuller.gain) > _PASSED_ON * abs(alone.gain)


def _is_prompt(load: Load, process: Process) -> bool:
    least = max(_PROMPT * (process.dead_time + sum(process.time_constants)), process.sample_period or 1)
    return not load.integrating and load.dead_time + sum(load.time_constants) < least


def as_loads(read: Batch, names: Iterable[str]) -> Batch:
    """Take those of these names that are spare columns as loads."""
    loads = {LOAD + name: read.spare[name] for name in names if name in read.spare and LOAD + name not in read.further}
    return replace(read, further={**read.further, **loads})


def _with_loads(read: Batch, config: Config, names: Iterable[str]) -> Batch:
    return regularize(as_loads(read, names), config.sample_period)[0]


def _worth_trying(read: Batch, config: Config) -> list[str]:
    """The columns that move by themselves, with those first that best explain what u leaves of y."""
    names, merits = [name for name in read.spare if LOAD + name not in read.further], {}
    for first in range(0, len(names), MAX_LOADS):
        batch = _with_loads(replace(read, further={}), config, names[first : first + MAX_LOADS])
        u, y = _block_means(batch.u), _block_means(batch.y)
        if u is None or y is None or len(u) < _FEWEST_BLOCKS:
            return []
        of_u = _answers_to(u)
        left = _left(y, of_u)
        for name, values in batch.record.loads.items():
            if (column := _block_means(values)) is None:
                continue
            own = _left(column, of_u)
            # What doesn't last from one block to the next is a sensor's noise, unless the column is all like that.
            is_white = abs(column[1:] @ column[:-1]) < 0.5 * (column @ column)
            least = _COPY if abs(np.mean(u * column)) > _TOGETHER else _OWN_SHARE
            if np.mean(own * own if is_white else own[1:] * own[:-1]) > least:
                merits[name] = float(np.var(left) - np.var(_left(y, np.vstack([of_u, _answers_to(column)]))))
    return sorted(merits, key=merits.__getitem__, reverse=True)


def _block_means(values: Floats) -> Floats | None:
    """With gaps bridged, and scaled to a mean of 0 and a variance of 1. None for a signal that never moves."""
    known = np.flatnonzero(np.isfinite(values))
    if len(known) < 2:
        return None
    size = -(-len(values) // _BLOCKS)
    means = np.interp(np.arange(len(values) // size * size), known, values[known]).reshape(-1, size).mean(axis=1)
    return (means - means.mean()) / means.std() if means.std() > 1e-12 * np.abs(means).max() else None


def _answers_to(signal: Floats) -> Floats:
    """The signal, its responses through lags, and the decays of whatever came before the record."""
    poles, time = np.exp(-1 / np.array(_LAGS)), np.arange(len(signal))
    lagged = [scipy.signal.lfilter([1 - pole], [1, -pole], signal) for pole in poles]
    return np.array([np.ones(len(signal)), signal, *lagged, *(poles[::3, None] ** time)])


def _left(target: Floats, terms: Floats) -> Floats:
    return np.asarray(target - np.linalg.lstsq(terms.T, target, rcond=1e-8)[0] @ terms)
