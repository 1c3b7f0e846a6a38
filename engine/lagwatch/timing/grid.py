"""Put a whole file's samples on an even grid."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..phrases import plural
from ..record import Record
from .batch import MAX_SEQ, Batch, Floats, Ints, ReadError
from .copies import at_stored_pace, without_copies
from .file_join import join_if_apart, with_settings_held
from .further import at_moments
from .on_change import rows_held
from .repeats import same_as_before
from .serial_bursts import spacing_of_bursts
from .spacing import find_spacing, slope, slots_of, usual_step

_MOST_GROWTH = 12  # resampled rows for each row read
_SHORTEST_STEP = 1e-30
_NOT_ON_CHANGE = "if those were lost, set between to missing"


def regularize(batch: Batch, period: float | None = None) -> tuple[Batch, float | None]:
    """Return the samples in order on an even grid, with no stamps, and the grid's period in seconds.

    Holes show as jumps in `seq`, which counts from 0; it is None where the batch had none and there is no hole.
    Rows that are there twice, and values that were fetched more often than stored, are dropped. Values change only
    where the stamps are too uneven for any grid, or u and y must be joined. The notes say what was done.

    Args:
        batch: a whole file. Its `seq`, if it has one, rules over its stamps.
        period: the period, if it is known. Otherwise it comes from the stamps, and is None if there are none.

    Raises:
        ReadError: if time or `seq` runs backwards, other than all the way through.
    """
    if period is not None and not (math.isfinite(period) and period > 0):
        raise ReadError(f"the sample period must be a number of seconds above 0, not {period}")
    even, period = (_regularize if batch.runs is None else _run_by_run)(batch, period or batch.period)
    return replace(even, has_u=batch.has_u, names=batch.names), period


def _run_by_run(batch: Batch, period: float | None) -> tuple[Batch, float | None]:
    """Give each run's stamps or numbers their own start, and part the runs by gaps as long as the longest."""
    assert batch.runs is not None
    edges = [0, *(np.flatnonzero(np.diff(batch.runs)) + 1).tolist(), len(batch)]
    parts = [replace(batch.pick(slice(*ends)), notes=()) for ends in pairwise(edges)]
    period = period or _regularize(max(parts, key=len), None)[1]
    runs = []
    for number, part in enumerate(parts, 1):
        try:
            runs.append(_regularize(part, period)[0])
        except ReadError as error:
            raise ReadError(f"run {number}, {error}", option=error.option) from None
    slots = [np.arange(len(run)) if run.seq is None else run.seq for run in runs]
    spans = np.array([int(each.max(initial=-1)) + 1 for each in slots])
    if 2.0 * spans.max() * len(spans) > MAX_SEQ:
        raise ReadError("the runs span more than 2^53 samples; correct their stamps or numbers", option="run")
    starts = np.cumsum(spans + spans.max()) - spans - spans.max()
    notes = [*batch.notes, *dict.fromkeys(note for run in runs for note in run.notes)]
    if len(runs) > 1:
        notes.append(f"Took the rows as {len(runs)} runs of one plant, with {spans.max():,} empty samples between two.")
    seq = np.concatenate([start + each for start, each in zip(starts, slots, strict=True)])
    whole = Batch.of(Record.joined(run.record for run in runs), None, seq, notes)
    return replace(whole, runs=np.repeat(np.arange(len(runs), dtype=np.float64), [len(run) for run in runs])), period


def _regularize(batch: Batch, period: float | None) -> tuple[Batch, float | None]:
    if batch.seq is not None and len(batch):
        return _by_seq(batch, batch.seq, period)
    if len(batch) < 2:
        return Batch.of(batch.record, notes=batch.notes), period
    if batch.t is not None and (joined := join_if_apart(batch, period)):
        return joined
    if batch.t is not None and batch.between is None and (held := _held_over_pauses(batch, batch.t, period)):
        return held
    batch = without_copies(with_settings_held(batch))
    even, found = (batch, None) if batch.t is None else _by_stamps(batch, batch.t, period)
    stored, chosen = at_stored_pace(even, found, period)
    if stored is even and period and found and abs(found / period - 1) > 0.05:
        note = f"The stamps are {found:.6g} s apart, but the given period of {period:.6g} s was used."
        stored = replace(even, notes=(*even.notes, note))
    return stored, chosen


def _held_over_pauses(batch: Batch, t: Floats, period: float | None) -> tuple[Batch, float] | None:
    if not np.isfinite(t).all() or (found := rows_held(record := with_settings_held(batch).record, t)) is None:
        return None
    rows, slots, scan = found
    if period and abs(scan / period - 1) > 0.05:
        return None
    skipped = plural(len(rows) - len(batch), "scan")
    notes = [*batch.notes, f"Rows look written only on change, so values were held over {skipped}; {_NOT_ON_CHANGE}."]
    return Batch.of(record[rows], None, slots if _note_holes(slots, notes) else None, notes), period or scan


def _by_stamps(batch: Batch, stamps: Floats, period: float | None) -> tuple[Batch, float | None]:
    """Place rows by their stamps. Return them with the period that the stamps show."""
    notes = list(batch.notes)
    if not (finite := np.isfinite(stamps)).all():
        raise ReadError(f"row {finite.argmin() + 1} of the data has no time; give every row one", option="t")
    order = _forwards(stamps, "t", notes)
    record, t = batch.record[order], np.ascontiguousarray(stamps[order])
    if t[0] == t[-1]:
        notes.append("Every row has the same stamp, so the rows were taken in order.")
        return Batch.of(record, notes=notes), period
    usual = usual_step(np.diff(t))
    if usual < _SHORTEST_STEP or t[-1] - t[0] > usual * MAX_SEQ / 16:
        raise _too_wide(t)

    bursts = spacing_of_bursts(t, record.y)
    if (spacing := bursts or find_spacing(t, period)) is None:
        return _resample(record, t, period, notes)
    if bursts:
        notes.append("The rows were stamped as they came, in bursts, so they were taken as evenly spaced.")
    elif spacing.coarse:
        notes.append("The stamps are coarser than the sampling, so rows that share one were taken as evenly spaced.")
    elif shared := int(np.count_nonzero(np.diff(t) == 0)):
        notes.append(f"Kept {plural(shared, 'row')} with the same stamp as the row before.")
    steps = np.maximum(spacing.steps, 1)
    if steps.sum(dtype=np.float64) > MAX_SEQ:
        raise _too_wide(t)
    seq = slots_of(steps)
    return Batch.of(record, None, seq if _note_holes(seq, notes) else None, notes), spacing.period


def _too_wide(t: Floats) -> ReadError:
    row = int(np.diff(t).argmax())
    return ReadError(
        f"the stamps fit no grid: they step from {t[row]:.15g} s to {t[row + 1]:.15g} s; correct them, or ignore them",
        option="t",
    )


def _forwards(values: Floats | Ints, option: str, notes: list[str]) -> slice:
    """Return the slice that puts rows oldest first."""
    steps = np.diff(values)
    rises, falls = steps > 0, steps < 0
    if not falls.any():
        return slice(None)
    if not rises.any():
        notes.append("The newest row came first, so the order was reversed.")
        return slice(None, None, -1)
    row = int((falls if np.count_nonzero(falls) <= np.count_nonzero(rises) else rises).argmax()) + 1
    raise ReadError(
        f"row {row + 1} of the data: {'the time' if option == 't' else 'seq'} turns back, from {values[row - 1]:.16g} "
        f"to {values[row]:.16g}; sort the rows, split the file there, or ignore that column",
        option=option,
    )


def _note_holes(seq: Ints, notes: list[str]) -> bool:
    """Note the holes in `seq`, and tell whether it has any."""
    holes = int(np.count_nonzero(np.diff(seq) > 1))
    if holes:
        notes.append(f"Found {plural(holes, 'gap')}, with {plural(int(seq[-1]) + 1 - len(seq), 'sample')} missing.")
    return holes > 0


def _by_seq(batch: Batch, seq: Ints, period: float | None) -> tuple[Batch, float | None]:
    """Take the sender's own numbers as the grid, dropping rows that were logged twice."""
    notes = list(batch.notes)
    rows = np.arange(len(seq))[_forwards(seq, "seq", notes)]
    record, again = batch.record, same_as_before(seq[rows])
    clash = again & ~same_as_before(*record[rows].values.T)
    if clash.any():
        row = int(rows[clash.argmax() :][:2].max())
        raise ReadError(
            f"row {row + 1} of the data: seq {seq[row]} comes again with other values; "
            "number the rows anew, or ignore that column",
            option="seq",
        )
    if again.any():
        notes.append(f"Dropped {plural(int(again.sum()), 'row')} with the same seq and values as the row before.")
        rows = rows[np.concatenate(([True], ~again))]
    seq = seq[rows] - seq[rows[0]]
    if seq[-1] > MAX_SEQ:
        raise ReadError("seq spans more than 2^53 samples; number the rows anew, or ignore that column", option="seq")
    _note_holes(seq, notes)
    if period is None and batch.t is not None and len(seq) > 1 and np.isfinite(batch.t).all():
        t = batch.t[rows]
        pace = np.diff(t) / np.diff(seq)
        if (pace > 0).any():  # a clock that was set in mid-file must not bend the line
            period = slope(t, seq, np.abs(pace) > 8 * usual_step(pace)) or None
    return Batch.of(record[rows], None, seq, notes), period


def _resample(record: Record, t: Floats, period: float | None, notes: list[str]) -> tuple[Batch, float]:
    """Interpolate linearly within each stretch of rows, and leave the long holes between them as gaps."""
    t = t - t[0]
    gaps = np.diff(t)
    usual = usual_step(gaps)
    period = period or float(f"{usual:.3g}")
    holes = np.flatnonzero(gaps > min(5 * np.quantile(gaps[gaps > 0], 0.75, method="lower"), 10 * usual))
    starts, ends = t[np.concatenate(([0], holes + 1))], t[np.append(holes, len(t) - 1)]
    if t[-1] > period * MAX_SEQ / 2 or (ends - starts).sum() > period * _MOST_GROWTH * len(t):
        raise ReadError(
            f"the stamps are uneven and about {usual:.3g} s apart, too far to resample every {period:.6g} s; "
            "give a longer sample period, or none"
        )
    first = np.ceil(starts / period - 1e-9).astype(np.int64)
    last = np.floor(ends / period + 1e-9).astype(np.int64)
    first[1:] = np.maximum(first[1:], last[:-1] + 1)
    counts = np.maximum(last - first + 1, 0)
    seq = np.repeat(first - slots_of(counts)[:-1], counts) + np.arange(counts.sum())
    grid = np.clip(seq * period, np.repeat(starts, counts), np.repeat(ends, counts))
    notes.append(
        f"The stamps are uneven (steps of {gaps.min():.3g} s to {gaps.max():.3g} s), so {plural(len(t), 'row')} "
        f"were resampled to {len(seq):,}, one every {period:.6g} s, by linear interpolation."
    )
    holed = _note_holes(seq, notes)
    u, y = np.interp(grid, t, record.u), np.interp(grid, t, record.y)
    others = zip(record.columns[2:], record.values.T[2:], strict=True)
    further = {name: at_moments(name, t, values, grid, 1e-9 * period) for name, values in others}
    return Batch(u, y, None, seq if holed else None, tuple(notes), further=further), period
