"""Find the even grid behind a series of stamps, if there is one.

Jitter and rounding move single stamps, but a hole moves every stamp after it. So a long step counts as a hole only
where the rows after it stay late, and its size comes from the mean lateness on either side. The period is then the
least-squares slope of the stamps against their slots, which averages jitter and rounding out.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .batch import Flags, Floats, Ints

_LASTING = 4  # rows that must stay late after a hole
_LEVEL = 8  # rows on either side that measure a hole
_LONG = 8  # slots in a hole after which a logger may have restarted off the grid
_BLOCK = 64  # rows over which a clock is taken not to drift
_MILLISECOND = 1e-3


@dataclass(frozen=True, slots=True)
class Spacing:
    """Rows placed on a grid.

    Attributes:
        period: seconds between slots.
        steps: slots from each row to the next: over 1 at a hole, 0 at an extra row with a repeated stamp.
        scatter: the root mean square of the stamps' distance from the grid, in seconds.
        coarse: whether the stamps tick more slowly than the rows come.
    """

    period: float
    steps: Ints
    scatter: float = 0.0
    coarse: bool = False

    @property
    def holes(self) -> int:
        """The number of places where rows are absent."""
        return int(np.count_nonzero(self.steps > 1))


def find_spacing(t: Floats, hint: float | None) -> Spacing | None:
    """Place stamps that never fall, and are not all equal, on a grid. Return None if they are uneven."""
    gaps = np.diff(t)
    usual = usual_step(gaps)
    if _is_coarse(t, gaps, usual):
        return _fit_coarse(t, usual)
    if hint is not None and 0.2 < usual / hint < 5:
        fit = _fit(t, hint, most_holes=0.75)
        if fit is not None and abs(fit.period / hint - 1) < 0.05:
            return fit
    # The median step is right where holes are many, and the mean where stamps are rounded or scattered.
    mean = float(gaps[gaps < 3.5 * usual].mean())
    starts = [usual] if abs(mean / usual - 1) < 1e-3 else [usual, mean]
    fits = [fit for start in starts if (fit := _fit(t, start, most_holes=0.4)) is not None]
    # Steps of 1 ms and 2 ms in a steady pattern are a slower rate rounded, rather than 1 kHz with holes.
    rounding = 0.3 * _MILLISECOND if abs(usual / _MILLISECOND - 1) < 1e-3 and len(t) > _BLOCK else 0.0
    return min(fits, key=lambda fit: (max(fit.scatter, rounding), fit.holes), default=None)


def usual_step(gaps: Floats) -> float:
    """Return the median of the steps that move forward; the lower one if there are two."""
    return float(np.quantile(gaps[gaps > 0], 0.5, method="lower"))


def slope(t: Floats, slots: Ints, breaks: Flags) -> float:
    """Return the seconds per slot, as the roundest period or rate that the stamps allow.

    `breaks` flags the steps across which the stamps need not lie on one line.
    """
    if breaks.all():
        breaks = ~breaks
    x, y = _centred(slots.astype(np.float64), breaks), _centred(t, breaks)
    spread = float(np.sum(x * x))
    if spread == 0:
        return 0.0
    period = float(np.sum(x * y)) / spread
    if not period > 1e-300:
        return 0.0
    scatter = max(_rms(y - period * x), float(np.spacing(np.abs(t).max())))
    doubt = min(max(3 * scatter / spread**0.5, scatter / float(np.abs(x).max())), 0.01 * period)
    for digits in range(12):
        for rounded in (float(f"{period:.{digits}e}"), 1 / float(f"{1 / period:.{digits}e}")):
            if abs(rounded - period) <= doubt:
                return rounded
    return period


def _fit(t: Floats, period: float, most_holes: float) -> Spacing | None:
    """Refine a guess at the period. Return None unless nearly every stamp is then within half a slot of its own."""
    gaps = np.diff(t)
    for _ in range(3):
        steps = _steps(gaps / period)
        slots = slots_of(steps)
        guess, period = period, slope(t, slots, steps > _LONG)
        if not guess / 2 < period < guess * 2:
            return None
        if abs(period / guess - 1) < 1e-6:
            break
    blocks = (steps > _LONG) | (np.arange(len(steps)) % _BLOCK == _BLOCK - 1)
    distance = np.abs(_centred(t, blocks) / period - _centred(slots.astype(np.float64), blocks))
    fit = Spacing(period, steps, _rms(distance) * period)
    strays = distance > 0.55
    # Enough holes would fit any stamps, so a grid with many must fit closely.
    allowed = 0.3 if fit.holes <= 0.05 * len(steps) else 0.2
    if strays.all() or np.count_nonzero(strays) > max(0.02 * len(t), len(t) > 8) or _rms(distance[~strays]) > allowed:
        return None
    return fit if fit.holes <= max(1, most_holes * len(steps)) else None


def _steps(gaps: Floats) -> Ints:
    """Return the slots from each row to the next, given the steps in periods."""
    near = np.minimum(gaps, 4 * _LONG)  # keeps the running sums exact past a huge hole
    late = np.concatenate(([0.0], np.cumsum(near - 1)))
    padded = np.pad(late, _LASTING - 1, mode="edge")
    windows = sliding_window_view(padded, len(late))
    lasting = windows[_LASTING - 1 :].min(axis=0)[1:] - windows[:_LASTING].max(axis=0)[:-1]
    # A step of just two periods among steady ones is a hole too, unless a short step nearby makes up for it.
    steady = sliding_window_view(np.pad(near, _LASTING, mode="edge"), len(near)).min(axis=0) > 0.8
    shifts = np.flatnonzero(((gaps > 1.2) & (lasting > 0.15)) | ((gaps > 1.7) & steady) | (gaps == 0)) + 1
    edges = np.concatenate(([0], shifts, [len(late)]))
    first, last = np.maximum(edges[:-2], shifts - _LEVEL), np.minimum(edges[2:], shifts + _LEVEL)
    sums = np.concatenate(([0.0], np.cumsum(late)))
    rise = (sums[last] - sums[shifts]) / (last - shifts) - (sums[shifts] - sums[first]) / (shifts - first)
    steps = np.ones(len(gaps), dtype=np.int64)
    steps[shifts - 1] = np.maximum(np.rint(1 + rise + (gaps - near)[shifts - 1]), 0)
    return steps


def _is_coarse(t: Floats, gaps: Floats, tick: float) -> bool:
    """Tell whether stamps repeat because the clock ticks slowly: very often, or at a steady pace."""
    repeats = np.count_nonzero(gaps == 0)
    if repeats >= max(2, 0.3 * len(gaps)):
        return True
    return bool(repeats >= 5 and np.ptp(t - np.linspace(t[0], t[-1], len(t))) <= 1.05 * tick)


def _fit_coarse(t: Floats, tick: float) -> Spacing | None:
    """Fit the rows at which the stamp changes: only those were taken close to the time they show."""
    rows = np.concatenate(([0], np.flatnonzero(np.diff(t)) + 1))
    holes = np.diff(t[rows]) > 1.75 * tick
    if np.count_nonzero(holes) > max(1, 0.4 * len(holes)):
        return None
    run = slots_of(holes.astype(np.int64))
    # A run's first stamp may have begun before its first row.
    exact = np.concatenate(([False], ~holes))
    period = slope(t[rows[exact]], rows[exact], np.diff(run[exact]) > 0) if np.count_nonzero(exact) > 1 else 0.0
    if not tick / len(t) <= period <= 2 * tick or np.bincount(run[exact]).max() < 2:
        period = tick / int(np.diff(rows, append=len(t)).max())
    weights = np.where(exact, 1.0, 1e-9)
    origins = np.bincount(run, weights * (t[rows] - t[0] - period * rows)) / np.bincount(run, weights)
    steps = np.ones(len(t) - 1, dtype=np.int64)
    steps[rows[1:][holes] - 1] += np.clip(np.rint(np.diff(origins) / period), 0, 2.0**54).astype(np.int64)
    return Spacing(period, steps, coarse=True)


def slots_of(steps: Ints) -> Ints:
    """Return the running sum of steps, from 0."""
    return np.concatenate(([0], np.cumsum(steps)))


def _centred(values: Floats, breaks: Flags) -> Floats:
    """Subtract from each value the mean of its run; `breaks` flags the steps that part runs."""
    run = slots_of(breaks.astype(np.int64))
    local = values - values[np.concatenate(([0], np.flatnonzero(breaks) + 1))][run]
    return np.asarray(local - (np.bincount(run, local) / np.bincount(run))[run], dtype=np.float64)


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values * values)))
