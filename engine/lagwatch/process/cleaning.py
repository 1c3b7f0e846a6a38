"""Take a logger's faults out of a run: first those that show without a model, then those that a rough model shows."""

import math
from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter, minimum_filter1d

from .. import screening
from .plant import Floats, Mask
from .runs import Run

_TURNS = (360.0, 2 * math.pi)
_WRAP = 0.75
"""A jump of this share of a turn is an angle that wraps. No sensor that is read often enough turns so far at once."""
_LEAST_SPIKE = 0.1  # of y's standard deviation
_MOST_BLIND = 10
"""Each blind stretch adds a column to every step of the search."""
_LIKELY_MOVE = 0.3
"""If u is the same after a gap as before, and fewer moves than this are to be expected in it, u is taken as held."""


def without(values: Floats, marks: Mask) -> Floats:
    """A copy in which the marked values are missing."""
    return np.where(marks, math.nan, values)


def turn_of(y: Floats) -> float | None:
    """A whole turn, in degrees or radians, if y is an angle that wraps."""
    y = y[np.isfinite(y)]
    for turn in _TURNS if len(y) > 2 else ():
        steps = np.diff(y)
        wraps = np.abs(steps) > _WRAP * turn
        within = np.ptp(y) <= 1.001 * turn and min(abs(y.min()), abs(y.min() + turn / 2)) < (1 - _WRAP) * turn
        if within and wraps.any():
            # An angle goes on at its own pace across a wrap. A step or a spike of the same height doesn't.
            across, others = np.abs(np.abs(steps[wraps]) - turn), np.abs(steps[~wraps])
            moves = np.ptp(np.unwrap(y, period=turn)) > (1 - _WRAP) * turn
            if len(others) and across.max() <= 1.5 * others.max() and moves:
                return turn
    return None


def unwrapped(run: Run, turn: float) -> Run:
    """The run with y counted on from turn to turn."""
    y, known = run.y.copy(), np.isfinite(run.y)
    y[known] = np.unwrap(y[known], period=turn)
    return replace(run, y=y)


def without_codes(run: Run) -> Run:
    """The run without sentinels."""

    def plain(values: Floats) -> Floats:
        values = without(values, screening.codes(values))
        return without(values, screening.far_values(values))

    loads = {name: plain(values) for name, values in run.loads.items()}
    return replace(run, u=without(run.u, screening.codes(run.u)), y=plain(run.y), loads=loads)


def without_freezes(run: Run) -> Run:
    """The run without the stretches in which a sensor or the logger stood still, or y was beyond its range."""
    u, y = run.u.copy(), run.y
    frozen = screening.frozen(y) & ~_truly_at_rest(u, y)
    for start, end in screening.stretches(frozen):
        if np.all(u[start:end] == u[start]) and _is_busy(u, start, end):
            u[start:end] = math.nan  # the whole logger stood still
    return replace(run, u=u, y=without(y, frozen | (screening.pegged(y) & ~_truly_at_rest(u, y))))


def without_spikes(run: Run, response: Floats) -> Run:
    """The run without the values of y that stand out from a model's `response`."""
    residual = screening.held(run.y - response)
    # Where the model itself jumps, an error in the dead time puts y anywhere between the values on either side.
    above, below = maximum_filter1d(response, 5) - response, response - minimum_filter1d(response, 5)
    slack = np.where(residual > median_filter(residual, 15, mode="mirror"), above, below) + 0.2 * (above + below)
    least = _LEAST_SPIKE * np.nanstd(run.y) + slack + screening.resolution(run.y)
    # A corner that the model misses, as where slack is taken up, is no spike in y itself.
    stands_out = np.abs(run.y - median_filter(screening.held(run.y), 15, mode="mirror")) > least / 2
    return replace(run, y=without(run.y, screening.residual_spikes(run.y - response, least) & stands_out))


def with_blind_stretches(run: Run, dead_time: float, time_scale: float) -> Run:
    """Leave out the y that answers an unknown input, and mark where the plant's state is lost."""
    y, dead = run.y.copy(), math.ceil(dead_time)
    # Holding an input across a gap that is short beside the lags does no harm.
    gaps = [(start, end) for start, end in screening.stretches(np.isnan(run.u)).tolist() if start]
    move_rate = len(run.moves) / max(int(np.isfinite(run.u).sum()), 1)
    blind = [
        (start, end)
        for start, end in gaps
        if end - start > 0.1 * time_scale
        and (move_rate * (end - start) > _LIKELY_MOVE or end == len(y) or run.u[start - 1] != run.u[end])
    ]
    for values in run.loads.values():  # a measurement is bridged by a line, which serves for longer
        gaps = [(start, end) for start, end in screening.stretches(np.isnan(values)).tolist()]
        blind += [(start, end) for start, end in gaps if max(0.5 * time_scale, 3) < end - start < len(y) / 2]
    for start, end in blind:
        y[start + dead : end + dead + 1] = math.nan
    return replace(run, y=y, blind=tuple(sorted(blind, key=lambda gap: gap[0] - gap[1])[:_MOST_BLIND]))


def _truly_at_rest(u: Floats, y: Floats) -> Mask:
    """Mark where y holds its first value and may truly have: a flow or a speed of zero has no noise.

    That is so until u first drives it, and for a y of zero whenever u is back within the range that left it still.
    """
    marks = np.zeros(len(y), bool)
    end = int(np.argmax(y != y[0])) if len(y) else 0
    if end > 1 and np.count_nonzero(np.diff(u[:end])) <= 2:
        marks[:end] = True
        for start, stop in screening.stretches((y == 0) & (y[0] == 0)):
            marks[start:stop] |= np.mean(u[start:stop] == u[0]) > 0.5  # it lasts a dead time into the next move
    return marks


def _is_busy(u: Floats, start: int, end: int) -> bool:
    """Whether u changes several times in as long a stretch before and after."""
    near = np.diff(u[max(2 * start - end, 0) : 2 * end - start])
    return bool(np.count_nonzero(near[np.isfinite(near)]) > 2)
