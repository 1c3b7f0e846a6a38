"""Tell whether a file's u and y keep their own clocks or were logged on change, and if so join them."""

from dataclasses import replace

import numpy as np

from ..phrases import plural
from ..record import LOAD, PAIR
from .batch import Batch, Flags, Floats, ReadError
from .further import at_moments
from .join import Join, TooManySamples
from .rule import GAP_PERIODS, Between, Rule
from .spacing import find_spacing, usual_step

_MOST_SAMPLES = 5_000_000
_SPARSE, _VERY_SPARSE = 0.3, 0.7
"""Shares of empty cells. Beyond the first, a u of few levels that never repeats is logged on change; beyond the second,
any u is. Fewer empty cells are more likely lost values, and holding those would bend the model."""
_FEWEST_STEPS = 30
"""With fewer steps of y, a deadband may be chance."""
_EVEN_SHARE = 0.8
"""Stamps are even if this share of their steps is within a fifth of the usual one."""
_DEADBAND_SPREAD = 3
"""A deadband leaves no small steps: the median is within this many times the smallest. Noise alone gives about 50."""
_SAME_MOMENT = 0.05
"""In periods: a stamp this near a moment on the grid is at it."""
_SCANS_A_READING = 10
"""A log on change is put on its logger's own scan, unless there are more scans than this for each usual step."""


def join_if_apart(batch: Batch, period: float | None) -> tuple[Batch, float] | None:
    """Return the joined samples and their period; or None if the rows are plain pairs."""
    t = batch.t
    assert t is not None
    everywhere = np.ones(len(t), bool)
    has_u, has_y, is_apart = batch.cells or (everywhere, everywhere, False)
    if (batch.between == "missing" and not is_apart) or not np.isfinite(t).all():
        return None
    steps = np.diff(t)
    if not is_apart and (steps > 0).any() and (steps < 0).any():
        return None  # rows out of order are refused where they are put on a grid
    order = np.argsort(t, kind="stable")
    t, u, y, has_u, has_y = t[order], batch.u[order], batch.y[order], has_u[order], has_y[order]
    if len(np.unique(t[has_y])) < 2:
        if is_apart:
            raise ReadError("y has fewer than two stamps; choose another signal", option="y")
        return None

    notes = []
    if not is_apart and batch.has_u and has_u.any():
        if np.mean(has_u & has_y) < _SPARSE and not has_u.all() and not has_y.all():
            notes.append("u and y stand on different rows, so each was taken with its own stamps.")
        elif _is_written_on_change(u, has_u):
            notes.append("u is written only now and then, so it was held over its empty cells.")
        notes = [f"{note} If those are lost values, set between to missing." for note in notes]
    is_on_change = batch.between is None and _has_deadband(t[has_y], u[has_y], y[has_y])
    if not (is_apart or notes or is_on_change or batch.between):
        return None
    between: Between = "hold" if is_on_change or batch.between == "hold" else "interpolate"
    if is_on_change:
        notes.append(
            "y looks logged on change, so each value was held until the next. If not, set between to interpolate."
        )
    period = period or _period_of(np.unique(t[has_y]), between)
    longest_gap = 0.0 if batch.between == "missing" else None if between == "hold" else _longest_gap(t[has_y], period)
    rule = Rule(period, between=between, max_gap=longest_gap, columns=PAIR[not batch.has_u :], sent={"u": "on_change"})
    return _joined(batch, rule, (t[has_u], u[has_u]), (t[has_y], y[has_y]), notes), period


def with_settings_held(batch: Batch) -> Batch:
    """Fill the empty cells of a setpoint or a mode that is written only when it changes."""
    further, notes = dict(batch.further), list(batch.notes)
    rows = np.arange(len(batch), dtype=np.float64)
    for name, values in batch.further.items():
        known = ~np.isnan(values)
        if not name.startswith(LOAD) and known.any() and _is_written_on_change(values, known):
            further[name] = at_moments(name, rows[known], values[known], rows, 0)
            notes.append(f"The column for {name} is written only now and then, so it was held over its empty cells.")
    return replace(batch, further=further, notes=tuple(notes))


def _is_written_on_change(u: Floats, has_u: Flags) -> bool:
    values, empty = u[has_u], 1 - np.mean(has_u)
    if len(values) > 2 and np.mean(np.diff(np.flatnonzero(has_u)) == 1) > 1 - _SPARSE / 2:
        return False  # the values stand together, so the empty cells are an outage
    has_levels = 2 * len(np.unique(values)) <= len(values) and bool(np.all(np.diff(values) != 0))
    return bool(empty > (_SPARSE if has_levels else _VERY_SPARSE))


def _has_deadband(t: Floats, u: Floats, y: Floats) -> bool:
    """Tell whether y is written, at uneven times, only once it has moved by some least step."""
    gaps = np.diff(t)
    if len(gaps) < _FEWEST_STEPS or not (gaps > 0).any():
        return False
    if np.mean(np.abs(gaps / usual_step(gaps) - 1) < 0.2) >= _EVEN_SHARE:
        return False
    sizes = np.abs(np.diff(y))[~(np.abs(np.diff(u)) > 0)]  # a change of u also makes a row
    sizes = sizes[np.isfinite(sizes)]
    if len(sizes) < _FEWEST_STEPS:
        return False
    smallest, median = np.quantile(sizes, [0.02, 0.5])
    return bool(0 < median <= _DEADBAND_SPREAD * smallest)


def _period_of(t: Floats, between: Between) -> float:
    gaps = np.diff(t)
    usual = usual_step(gaps)
    if between == "hold":
        for scan in np.round(usual / np.arange(1, _SCANS_A_READING + 1), 6):
            if scan > 0 and np.mean(np.abs(gaps / scan - np.rint(gaps / scan)) < 0.01) > 0.99:
                return float(scan)
    elif usual > 1e-30 and (t[-1] - t[0]) / usual < 1e12 and (spacing := find_spacing(t, None)) and spacing.period:
        return spacing.period
    return float(f"{usual:.3g}")


def _longest_gap(t: Floats, period: float) -> float:
    """A grid finer than y's own pace must not turn every step of y into a gap."""
    return GAP_PERIODS * max(period, usual_step(np.diff(t)))


def _joined(batch: Batch, rule: Rule, u: tuple[Floats, Floats], y: tuple[Floats, Floats], notes: list[str]) -> Batch:
    if len(u[0]) and u[0][0] > y[0][-1]:
        raise ReadError("u's first stamp lies after y's last, so they can't be paired; check the stamps", option="t")
    if (y[0][-1] - y[0][0]) > 2.0**48 * rule.period or rule.period < 8 * np.spacing(np.abs(y[0]).max()):
        raise ReadError(f"the stamps fit no grid of {rule.period:.6g} s; correct them, or the period", option="t")
    join = Join()
    signals = {role: (t.tolist(), values.tolist()) for role, (t, values) in zip(PAIR, (u, y), strict=True)}
    tallies = join.add({role: signals[role] for role in rule.columns}, rule)
    try:
        joined = join.emit(
            rule, _MOST_SAMPLES, until=join.frontier if rule.between == "hold" else join.tracks["y"].last
        )
    except TooManySamples:
        raise ReadError(
            f"one sample every {rule.period:.6g} s would make over {_MOST_SAMPLES:,}; give a longer sample period"
        ) from None
    for role, tally in tallies.items():
        if tally.late > 0.1 * len(signals[role][0]):
            raise ReadError(
                f"{role} has several values under {plural(tally.late, 'stamp')}, so it may be more than one signal; "
                "export each under a name of its own, with stamps that are fine enough",
                option=role,
            )
        if tally.late + tally.duplicate:
            notes.append(
                f"Dropped {plural(tally.late + tally.duplicate, 'value')} of {role} with an earlier one's stamp."
            )
    slots = np.array(joined.slot, np.int64)
    notes.append(f"Joined u and y into {plural(len(slots), 'sample')}, one every {rule.period:.6g} s.")
    seq = slots if len(slots) and slots[-1] >= len(slots) else None
    inputs = np.array(joined.values["u"]) if batch.has_u else np.full(len(slots), np.nan)
    paired = Batch(inputs, np.array(joined.values["y"]), None, seq, (*batch.notes, *notes), between=rule.between)
    return replace(paired, further=_further_at(batch, np.array(joined.t), rule.period))


def _further_at(batch: Batch, moments: Floats, period: float) -> dict[str, Floats]:
    """The other signals, each taken with the stamps of its own cells."""
    assert batch.t is not None
    order, further = np.argsort(batch.t, kind="stable"), {}
    for name, values in batch.further.items():
        rows = order[~np.isnan(values[order])]
        further[name] = found = at_moments(name, batch.t[rows], values[rows], moments, _SAME_MOMENT * period)
        if name.startswith(LOAD) and len(t := np.unique(batch.t[rows])) > 1:
            after = np.clip(np.searchsorted(t, moments), 1, len(t) - 1)
            is_far = np.minimum(t[after] - moments, moments - t[after - 1]) > _SAME_MOMENT * period
            found[is_far & (t[after] - t[after - 1] > _longest_gap(t, period))] = np.nan
    return further
